import csv
import io
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import Image

import agents
from baselines.paper import figures, study
from ma_env_cli.main import run
from tests.baselines.runs import test_parallel

scheduler = test_parallel.scheduler  # a real scheduler with two workers

STEMS = [f"figure{number}-{name}" for number, name in study.FIGURES.items()]
# The fewest points on which the claims can be judged.
TINY = study.Plan(
    links=2,
    test_links=2,
    samples=50,
    p_max_dbm=(32, 35),
    regions=(1.4, 2.2),
    antennas=(1, 2),
    paths=(2, 3),
    k_factors=(0, 1),
    errors_deg=(0, 5),
)
LONG_RUN = ["reproduce", "--figures", "4", "--links", "2", "--out"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def read_rows(path):
    return list(csv.DictReader(io.StringIO(path.read_text())))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert run([*LONG_RUN, str(folder)]) == 0
    return contents(folder)


def test_a_run_writes_six_figures_with_their_data_and_ends_with_the_claims(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(study, "QUICK", TINY)
    assert run(["reproduce", "--quick", "--seed", "3", "--out", str(tmp_path)]) == 0
    files = contents(tmp_path)
    assert files.keys() == {f"{stem}.{suffix}" for stem in STEMS for suffix in ("png", "pdf", "csv", "json")} | {
        "claims.csv"
    }
    for stem in STEMS:
        assert files[f"{stem}.pdf"].startswith(b"%PDF") and b"/Type3" not in files[f"{stem}.pdf"]
        assert np.asarray(Image.open(tmp_path / f"{stem}.png").convert("L")).std() > 10
        assert json.loads(files[f"{stem}.json"])["seed"] == 3

    policies = json.loads(files["figure5-time.json"])["settings"]["policies"]
    assert all(policies[name] == agents.load(name).fingerprint for name in agents.SHIPPED)
    evaluations = {row["method"]: float(row["evaluations"]) for row in read_rows(tmp_path / "figure5-time.csv")}
    assert evaluations["ppo"] == evaluations["gradient:budget=21"]
    assert evaluations["ppo:rollouts=16"] == evaluations["gradient:budget=336"]

    (point,) = (
        row for row in read_rows(tmp_path / "figure2-region.csv") if (row["method"], row["region"]) == ("ao", "2.2")
    )
    assert read_rows(tmp_path / "claims.csv")[2]["ours"] == point["gain_over_upa"]
    (line,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("MA over UPA"))
    assert "+14.6" in line and f"{100 * float(point['gain_over_upa']):+.2f}" in line


def test_a_figure_draws_its_rows_with_their_bands():
    rows = [
        {"method": "ao", "region": x, "ee": x, "ee_low": x - 0.5, "ee_high": x + 0.5}
        | {"gain_over_upa": x / 10, "gain_over_upa_low": 0, "gain_over_upa_high": x / 5}
        for x in (1, 2)
    ]
    for axes, line, band in zip(figures.draw(2, rows).axes, ([1, 2], [10, 20]), ([0.5, 2.5], [0, 40]), strict=True):
        heights = axes.collections[0].get_paths()[0].vertices[:, 1]
        assert axes.lines[0].get_ydata().tolist() == line and [heights.min(), heights.max()] == band


def test_processes_write_the_same_files(tmp_path, undisturbed):
    assert run([*LONG_RUN, str(tmp_path), "--jobs", "2"]) == 0
    assert contents(tmp_path) == undisturbed


def test_a_cluster_writes_the_same_files(tmp_path, undisturbed, scheduler):
    assert run([*LONG_RUN, str(tmp_path), "--scheduler", scheduler[0]]) == 0
    assert contents(tmp_path) == undisturbed


def test_after_a_kill_the_same_command_goes_on_to_the_same_files(tmp_path, undisturbed, capsys):
    command = [*LONG_RUN, str(tmp_path)]
    process = subprocess.Popen([sys.executable, "-m", "ma_env_cli.main", *command], stderr=subprocess.DEVNULL)
    try:
        while sum(file.read_text().count("\n") for file in tmp_path.rglob("*.jsonl")) < 3:
            assert process.poll() is None
            time.sleep(0.01)
    finally:
        process.kill()
    assert process.wait() == -signal.SIGKILL

    assert run(command) == 0
    assert "Resuming" in capsys.readouterr().err
    assert contents(tmp_path) == undisturbed


def test_results_are_not_overwritten_unasked(tmp_path, undisturbed, capsys):
    earlier = {"figure4-accuracy.csv": b"mine", "figure1-power.csv": b"another figure"}
    for name, content in earlier.items():
        (tmp_path / name).write_bytes(content)
    assert run([*LONG_RUN, str(tmp_path)]) == 1 and "--overwrite" in capsys.readouterr().err
    assert contents(tmp_path) == earlier
    assert run([*LONG_RUN, str(tmp_path), "--overwrite"]) == 0
    assert contents(tmp_path) == earlier | undisturbed


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--figures=7", "numbers from 1 to 6"),
        ("--figures=", "numbers from 1 to 6"),
        ("--links=1", "--links"),
        ("--links=1000000", "the limit is"),
        ("--jobs=0", "jobs must be at least 1"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(option, message, tmp_path, capsys):
    assert run(["reproduce", "--out", str(tmp_path / "results"), option]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not list(tmp_path.iterdir())
