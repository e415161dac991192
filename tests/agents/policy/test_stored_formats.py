"""Runs that earlier releases wrote. Never write these files again: add a folder for each new format."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

import agents
import ma_env
from ma_env_cli.main import run
from tests.support import DATA, ENV_ID

each_run = pytest.mark.parametrize("folder", [DATA / "format-1" / name for name in ("gradient", "hard")])


@each_run
def test_a_stored_policy_acts_as_it_did(folder):
    agent = agents.load(folder)
    env = gym.make(ENV_ID, start="random", **agent.env_kwargs(ma_env.System(n_tx=3, n_rx=2)))
    env.reset(seed=0)
    observation = env.step(np.linspace(-1, 1, 10))[0]
    recorded = json.loads((folder / "action.json").read_text())
    np.testing.assert_allclose(agent.act(env, observation), recorded, atol=2e-3)


@each_run
def test_a_stored_checkpoint_resumes_to_its_policy(folder, tmp_path):
    for name in ("run.json", "checkpoint.safetensors"):
        shutil.copy(folder / name, tmp_path)
    assert run(["train", "--resume", "--out", str(tmp_path)]) == 0
    assert agents.load(tmp_path).fingerprint == agents.load(folder).fingerprint
