"""Programs written against release 0.1 still run, and its files still open.

That release wrote tests/data/release-0.1 through tests/data/record_release.py. Never write those files again.
Its policies and checkpoints are in agents/policy/test_stored_formats.py.
"""

import copy
import csv
import dataclasses
import json
import pickle
import pkgutil
import re
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import typer
from gymnasium.envs.registration import EnvSpec
from scipy.io import loadmat

import baselines
import ma_env
from ma_env_cli.main import app, run
from tests.data.record_release import COMMANDS, episode, flags, offer
from tests.manual import blocks, commands, parse_commands, run_python
from tests.support import DATA, ENV_ID

RELEASE = DATA / "release-0.1"
MERGED_AWAY = {"baselines.trials"}
ALL_RENAMED = {"baselines.scoring"}  # inner modules that have none of their old names left


def recorded(name):
    return json.loads((RELEASE / name).read_text("utf-8"))


MANUAL, SIGNATURES, EPISODES = map(recorded, ("manual.json", "signatures.json", "episodes.json"))


@pytest.fixture
def objects():
    return pickle.loads((RELEASE / "objects.pickle").read_bytes())


@pytest.mark.parametrize("page", [page for page, text in MANUAL.items() if blocks(text, "python")])
def test_the_manuals_python_runs(page, scratch):
    run_python(page, MANUAL[page])


def test_the_manuals_commands_parse_and_the_quick_ones_run(scratch):
    text = "".join(MANUAL.values())
    parse_commands(text)
    for command in commands(text):
        if command[0] in ("compare", "optimize") and not any("runs/" in word or "tcp:" in word for word in command):
            no_pictures = ["--pictures", "0"] * (command[0] == "optimize")
            assert run([*command, "--links", "2", "--overwrite", *no_pictures]) == 0, command


def test_the_example_runs(scratch, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", "examples/street_canyon.csv", "--links", "2"])
    # Its other fourteen rows repeat the same calls, so their sources are only loaded.
    code, namespace = (RELEASE / "compare_settings.txt").read_text("utf-8").replace("(SETTINGS | ", "("), {}
    exec(code, namespace)
    assert all(ma_env.load_channels(source, 1) for _, source in namespace["SETTINGS"].values())
    assert capsys.readouterr().out.splitlines()[-1].startswith("| street_canyon | ")


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_call_of_a_public_name_still_binds(name):
    module, _, attribute = name.partition(":")
    assert attribute in getattr(pkgutil.resolve_name(module), "__all__", [attribute])
    today = offer(pkgutil.resolve_name(name))
    assert SIGNATURES[name].keys() <= today.keys()
    for member, old in SIGNATURES[name].items():
        if old is None:
            continue
        new = {parameter: (place, kind, default) for place, (parameter, kind, default) in enumerate(today[member])}
        for place, (parameter, kind, default) in enumerate(old):
            if kind.startswith("VAR_"):
                assert kind in [kind for _, kind, _ in new.values()], member
                continue
            new_place, new_kind, new_default = new.pop(parameter)
            assert kind == "KEYWORD_ONLY" or (new_place, new_kind) == (place, kind), (member, parameter)
            assert default in (None, new_default), (member, parameter)
        assert all(default is not None or kind.startswith("VAR_") for _, kind, default in new.values()), member


def test_every_flag_keeps_its_form_and_its_default():
    today = flags()
    # With --routes these two have other defaults, so `watch` fills them in itself, and its help states them.
    for option in typer.main.get_command(app).commands["watch"].params:
        if option.name in ("policy", "channels"):
            today["watch"][option.opts[0]][1] = re.search(r"Default: (\w+)", option.help)[1]
    for command, old in recorded("flags.json").items():
        assert {flag: today[command].get(flag) for flag in old} == old, command


def test_the_id_keeps_its_entry_points_and_a_stored_spec_makes_its_environment():
    stored, spec = EnvSpec.from_json((RELEASE / "spec.json").read_text()), gym.spec(ENV_ID)
    assert (spec.entry_point, spec.vector_entry_point) == (stored.entry_point, stored.vector_entry_point)
    assert gym.make(stored).unwrapped.system == ma_env.System(n_tx=2)
    assert gym.make_vec(stored, 3).action_space.shape == (3, 12)


@pytest.mark.parametrize("keywords", EPISODES)
def test_a_seed_gives_the_episode_that_it_gave(keywords):
    today = episode(ENV_ID, json.loads(keywords))
    for name, old in EPISODES[keywords].items():
        # Gradients, probes and powers are only as exact as the environment's tolerance.
        tolerance = 1e-5 if name in ("reward", "ee", "tx", "rx") else 5e-3
        np.testing.assert_allclose(today[name], old, rtol=tolerance, atol=tolerance, err_msg=name)


def test_every_module_keeps_its_path():
    modules = {path: module for path, module in recorded("modules.json").items() if path not in MERGED_AWAY}
    modules |= {path: modules[path] | {"names": []} for path in ALL_RENAMED}
    # In a fresh process, because an import makes the attribute.
    code = """import functools, importlib, json, sys
import agents, baselines, ma_env, ma_env_cli

def attribute(path):
    return functools.reduce(getattr, path.split(".")[1:], globals()[path.split(".")[0]])

modules = json.load(sys.stdin)
found = {path: attribute(path) for path, module in modules.items() if module["loaded"]}
for path, module in modules.items():
    imported = importlib.import_module(path)
    assert imported is attribute(path) is found.get(path, imported), path
    assert not module["names"] or any(hasattr(imported, name) for name in module["names"]), path
"""
    subprocess.run([sys.executable, "-c", code], input=json.dumps(modules), text=True, check=True)


def test_pickled_systems_channels_and_solutions_work(objects):
    system, channels, solution = objects["system"], objects["channels"], objects["solution"]
    assert {system} == {ma_env.System(n_tx=3, n_rx=2, region=1.5)} == {dataclasses.replace(system)}
    assert [channel.fingerprint for channel in channels] == objects["fingerprints"]
    assert ma_env.load_channels(objects["scenario"], 2, seed=1) == channels[:2]
    today = ma_env.evaluate(system, channels[0], solution.tx, solution.rx)
    assert [solution.ee, objects["evaluation"].objective] == pytest.approx([today.ee] * 2, rel=1e-9)
    assert dataclasses.asdict(solution)["final_tx"] is None
    report = baselines.compare({"stored": lambda *_: solution}, system, channels[:1])
    assert report.summary["stored"].mean_ee == pytest.approx(today.ee, rel=1e-9)


def test_a_pickled_report_prints_and_saves_what_it_did(objects, tmp_path):
    report = copy.deepcopy(objects["report"])
    assert [row.channel for row in report.failures] == ["北门", "=1.10"]
    assert f"{report.summary['ppo'].mean_ee:.4f}" in report.table()
    report.save(tmp_path)
    assert_holds_all_of(tmp_path, RELEASE / "report")


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "npz", "mat"])
def test_channel_files_open_whole(suffix, objects):
    read, exact = ma_env.read_channels(RELEASE / f"channels.{suffix}"), suffix in ("npz", "mat")
    written = objects["channels"][: 3 if exact else 2]
    assert [channel.name for channel in read] == [channel.name for channel in written]
    if exact:
        assert read == written
    layouts = np.random.default_rng(0).uniform(-1, 1, (2, len(read), 4, 2))
    ee = [ma_env.evaluate_batch(ma_env.System(), channels, *layouts).ee for channels in (read, written)]
    np.testing.assert_allclose(*ee, rtol=1e-9)


@pytest.mark.parametrize("command", [command.split() for command in COMMANDS], ids=lambda command: command[0])
def test_a_command_spares_its_old_results_and_writes_all_that_they_hold(command, scratch):
    folder = shutil.copytree(RELEASE / command[-1], scratch / command[-1])
    shutil.copy(RELEASE / "channels.csv", scratch)
    assert run(command) == 1
    assert all((folder / file.name).read_bytes() == file.read_bytes() for file in (RELEASE / command[-1]).iterdir())
    assert run([*command, "--overwrite"]) == 0
    assert_holds_all_of(folder, RELEASE / command[-1])


def test_a_folder_of_old_stored_work_takes_new_work(objects, tmp_path):
    store = shutil.copytree(RELEASE / "store", tmp_path / "store")
    arguments = ["sparse"], objects["system"], objects["channels"][:2]
    first, second = (baselines.compare(*arguments, store=store).summary["sparse"] for _ in range(2))
    assert first.mean_ee == second.mean_ee == baselines.compare(*arguments).summary["sparse"].mean_ee
    assert second.resumed == 2


def assert_holds_all_of(folder, old_folder):
    for old in old_folder.iterdir():
        assert_contains(contents(folder / old.name), contents(old), old.name)


def contents(file):
    if file.suffix == ".mat":
        return {name: value for name, value in loadmat(file, simplify_cells=True).items() if name[0] != "_"}
    # Only a table with names beyond ASCII has a byte order mark, without which Excel would misread them.
    with file.open(encoding="utf-8" if file.read_bytes()[3:].isascii() else "utf-8-sig", newline="") as text:
        return json.load(text) if file.suffix == ".json" else list(csv.DictReader(text))


def assert_contains(new, old, where):
    """`new` may have more keys than `old`, and other times and versions."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where}: {key}"
            if key not in ("seconds", "versions"):
                assert_contains(new[key], value, f"{where}: {key}")
    elif isinstance(old, list | np.ndarray):
        for new_item, old_item in zip(new, old, strict=True):
            assert_contains(new_item, old_item, where)
    elif new != old:
        assert complex(new) == pytest.approx(complex(old), abs=1e-6), where
