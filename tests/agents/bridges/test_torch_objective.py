import runpy
import sys

import numpy as np
import pytest
import torch

import ma_env
from agents import torch_objective
from tests.support import ROOT

SYSTEM = ma_env.System(n_tx=3, n_rx=2)
CHANNELS = [*ma_env.load_channels("paper", 2, seed=3), *ma_env.load_channels("cdl-b", 1)]


def positions(tx_dtype=torch.float64, rx_dtype=torch.float64):
    rng = np.random.default_rng(0)
    ends = (3, tx_dtype), (2, rx_dtype)
    return [torch.tensor(rng.uniform(-1, 1, (3, n, 2)), dtype=dtype, requires_grad=True) for n, dtype in ends]


@pytest.mark.parametrize("objective", ["ee", "rate"])
@pytest.mark.parametrize("channels", [CHANNELS, CHANNELS[0]], ids=["one each", "one for all"])
def test_the_value_is_the_systems_objective_and_passes_gradcheck(objective, channels):
    system, (tx, rx) = ma_env.System(n_tx=3, n_rx=2, p_max_dbm=40, objective=objective), positions()
    expected = getattr(ma_env.evaluate_batch(system, channels, tx.tolist(), rx.tolist()), objective)
    assert torch_objective(system, channels, tx, rx).tolist() == expected.tolist()
    assert torch.autograd.gradcheck(lambda tx, rx: torch_objective(system, channels, tx, rx), (tx, rx), atol=1e-6)


@pytest.mark.parametrize(
    ("tx_dtype", "rx_dtype", "dtype"),
    [(torch.float32,) * 3, (torch.bfloat16,) * 3, (torch.float32, torch.float64, torch.float64)],
)
def test_value_and_gradients_keep_the_positions_dtypes(tx_dtype, rx_dtype, dtype):
    tx, rx = positions(tx_dtype, rx_dtype)
    exact = ma_env.evaluate_batch(SYSTEM, CHANNELS, tx.tolist(), rx.tolist())
    value = torch_objective(SYSTEM, CHANNELS, tx, rx)
    value.sum().backward()
    torch.testing.assert_close(value, torch.tensor(exact.ee, dtype=dtype))
    torch.testing.assert_close(tx.grad, torch.tensor(exact.tx_gradient, dtype=tx_dtype))
    torch.testing.assert_close(rx.grad, torch.tensor(exact.rx_gradient, dtype=rx_dtype))


def test_one_layout_for_all_channels_gets_the_sum_of_their_gradients():
    tx, rx = positions()
    torch_objective(SYSTEM, CHANNELS, tx[0].expand(3, 3, 2), rx.detach()).sum().backward()
    exact = ma_env.evaluate_batch(SYSTEM, CHANNELS, [tx[0].tolist()] * 3, rx.tolist())
    np.testing.assert_allclose(tx.grad[0], exact.tx_gradient.sum(axis=0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tx, rx: torch_objective(SYSTEM, CHANNELS, tx.tolist(), rx), "tx must be a torch.Tensor"),
        (lambda tx, rx: torch_objective(SYSTEM, CHANNELS, tx, rx.long()), "rx must hold floating-point"),
        (lambda tx, rx: torch_objective(SYSTEM, CHANNELS, rx, tx), r"must have shape \(layouts, 3, 2\)"),
        (lambda tx, rx: torch_objective(SYSTEM, CHANNELS, tx * np.nan, rx), "must be finite"),
        (lambda tx, rx: torch_objective(SYSTEM, CHANNELS[:2], tx, rx), "2 channels for 3 layouts"),
        (lambda tx, rx: torch_objective(SYSTEM, CHANNELS, tx, rx).sum().backward(create_graph=True), "no second"),
    ],
)
@pytest.mark.filterwarnings("ignore:Using backward")
def test_a_mistake_is_named(call, message):
    with pytest.raises((TypeError, ValueError, RuntimeError), match=message):
        call(*positions())


def test_the_example_learns_from_the_gradient(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", "--steps", "40", "--links", "30"])
    runpy.run_path(str(ROOT / "examples" / "backpropagation.py"))
    ee = {words[0]: words[1] for words in map(str.split, capsys.readouterr().out.splitlines()) if words[1:]}
    assert float(ee["network"]) > 1.01 * float(ee["sparse"])  # untrained, it is below those arrays
