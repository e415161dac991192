import json
import pickle
import shutil

import numpy as np
import pytest
import safetensors.numpy

import agents
from agents.policy import serialization
from tests.support import ROOT

SHIPPED = ROOT / "agents" / "shipped"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SHIPPED / "ppo", tmp_path / "policy")


def edit_json(folder, **changes):
    path = folder / "policy.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("name", agents.SHIPPED)
def test_shipped_policies_are_small_and_describe_their_training(name):
    assert sum(file.stat().st_size for file in (SHIPPED / name).iterdir()) < 1e6
    description = agents.load(name).description
    assert description["format"] == 1
    assert description["settings"]["channels"] == "paper"
    assert description["weights"]["steps"] > 0


def test_a_copy_loads_by_its_folder_or_its_file(folder):
    fingerprints = {agents.load(name).fingerprint for name in ("ppo", folder, str(folder / "policy.safetensors"))}
    assert len(fingerprints) == 1
    assert agents.load("ppo-hard").fingerprint not in fingerprints


@pytest.mark.parametrize("file", ["policy.json", "policy.safetensors"])
@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.99])
def test_a_file_cut_short_is_named(folder, file, kept):
    content = (folder / file).read_bytes()
    (folder / file).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(ValueError, match=f"{file} is damaged"):
        agents.load(folder)


def test_one_flipped_bit_is_noticed(folder):
    content = bytearray((folder / "policy.safetensors").read_bytes())
    content[-1000] ^= 1
    (folder / "policy.safetensors").write_bytes(content)
    with pytest.raises(ValueError, match="checksum"):
        agents.load(folder)


def test_a_pickle_in_place_of_the_weights_is_not_run(folder):
    class Payload:
        def __reduce__(self):
            return open, (str(folder / "ran"), "w")

    (folder / "policy.safetensors").write_bytes(pickle.dumps(Payload()))
    with pytest.raises(ValueError, match="damaged"):
        agents.load(folder)
    assert not (folder / "ran").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "format 2, newer than"),
        ({"format": "1"}, "no format version"),
        ({"environment": None}, "policy.json is damaged"),
        ({"environment": {"horizon": -1}}, "horizon must be at least 1"),
        ({"environment": {"observe_gradient": False}}, "not the one that policy.safetensors was trained in"),
    ],
)
def test_a_wrong_description_is_refused(folder, changes, message):
    edit_json(folder, **changes)
    with pytest.raises(ValueError, match=message):
        agents.load(folder)


@pytest.mark.parametrize("spoil", [lambda weight: weight[:, :-1].copy(), lambda weight: weight * np.nan])
def test_weights_that_are_no_such_network_are_refused(folder, spoil):
    tensors, header = serialization.read_tensors(folder / "policy.safetensors")
    serialization.write_tensors(
        folder / "policy.safetensors", tensors | {"0.weight": spoil(tensors["0.weight"])}, header
    )
    with pytest.raises(ValueError, match="not a finite network"):
        agents.load(folder)


def test_someone_elses_safetensors_are_refused(folder):
    safetensors.numpy.save_file({"weight": np.ones(3)}, folder / "policy.safetensors")
    with pytest.raises(ValueError, match="no format version"):
        agents.load(folder)


def test_what_is_missing_is_named(folder):
    with pytest.raises(FileNotFoundError, match="none of the policies ppo, ppo-hard"):
        agents.load("pop")
    with pytest.raises(FileNotFoundError, match=r"holds no policy\.json; .*policy does"):
        agents.load(folder.parent)
    (folder / "policy.safetensors").unlink()
    with pytest.raises(FileNotFoundError, match=r"policy\.safetensors is missing"):
        agents.load(folder)
