"""Record what a release offers and stores, for tests/test_releases.py. Run it once, with that release installed:

python record_release.py CHECKOUT tests/data/release-VERSION
"""

import ast
import contextlib
import inspect
import json
import os
import pickle
import re
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer
from gymnasium.envs.registration import load_env_creator

import agents
import baselines
import ma_env
from ma_env_cli.main import app, run

PACKAGES = {"ma_env": "ma_env", "baselines": "baselines", "agents": "agents", "scripts": "ma_env_cli"}
LOADED = sorted(name for name in sys.modules if name.partition(".")[0] in ("ma_env", "baselines", "agents"))
EPISODES = [
    {"n_tx": 2, "n_rx": 3, "region": 1.5, "reward": "improvement", "probe_grid": 2, "report_covariance": True},
    {"channels": "cdl-d", "start": "random", "movable": "rx", "observe_gradient": False, "observed_paths": 2},
    {"horizon": 2, "max_move": 0.1, "min_spacing": 0.6, "p_max_dbm": 35, "noise_dbm": -75, "amplifier_factor": 2},
    {},
]
COMMANDS = [
    "compare --links 2 --methods upa,sparse,gradient:budget=3 --monte-carlo --samples 50 --out compare",
    "optimize channels.csv --method gradient:budget=3 --n-rx 2 --frequency-ghz 3.5 --pictures 0 --out optimize",
]


def parameters(function):
    """[name, kind, default] of each parameter."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def offer(value):
    """The signatures of a function, or of a class and its members. What cannot be called has None."""
    if inspect.isfunction(value):
        return {"__call__": parameters(value)}
    if not inspect.isclass(value):
        return {}
    names = [*dir(value), *getattr(value, "__dataclass_fields__", ())]
    members = {name: getattr(value, name, None) for name in names if name[0] != "_" or name in ("__init__", "__call__")}
    return {
        name: parameters(member) if inspect.isfunction(member) and member.__module__ != "typing" else None
        for name, member in members.items()
        if not getattr(member, "__module__", "").startswith("gymnasium")
    }


def flags():
    """For each subcommand, whether each of its flags stands alone, and its default."""
    return {
        name: {
            flag: [getattr(option, "is_flag", False), str(option.default)]
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def episode(env_id, keywords):
    """All that two steps from a seed give."""
    env = gym.make(env_id, **keywords)
    env.reset(seed=7)
    env.step(np.cos(np.arange(env.action_space.shape[0])))
    observation, reward, terminated, _, info = env.step(np.linspace(-1, 1, env.action_space.shape[0]))
    step = {"observation": observation, "reward": reward, "terminated": terminated} | info
    return {name: np.append(np.real(value), np.imag(value)).round(8).tolist() for name, value in step.items()}


def modules(checkout):
    """The functions and classes that each module defines."""
    found = {}
    for folder, package in PACKAGES.items():
        for file in sorted((checkout / folder).rglob("*.py")):
            name = ".".join([package, *file.relative_to(checkout / folder).with_suffix("").parts])
            body = ast.parse(file.read_text("utf-8")).body
            names = [node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
            found[name.removesuffix(".__init__")] = [name for name in names if name[0] != "_"]
    return found


def write(name, document):
    lines = (f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in document.items())
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def record(checkout):
    public = {
        f"{package.__name__}:{name}": getattr(package, name)
        for package in (ma_env, baselines, agents)
        for name in package.__all__
    }
    spec = gym.spec("MovableAntennaEE-v0")
    public |= {point: load_env_creator(point) for point in (spec.entry_point, spec.vector_entry_point)}
    write("signatures.json", {name: offer(value) for name, value in public.items()})
    write("flags.json", flags())
    write("modules.json", {name: {"loaded": name in LOADED, "names": own} for name, own in modules(checkout).items()})
    write("episodes.json", {json.dumps(keywords): episode(spec.id, keywords) for keywords in EPISODES})
    Path("spec.json").write_text(gym.make(spec.id, n_tx=2, channels="cdl-a").spec.to_json())

    pages = {
        page.name: re.findall(
            r"^(?<!<!-- not run -->\n)```(?:python|sh)\n.*?^```\n", page.read_text("utf-8"), re.M | re.S
        )
        for page in [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]
    }
    write("manual.json", {page: "".join(blocks) for page, blocks in pages.items()})
    Path("compare_settings.txt").write_bytes((checkout / "examples" / "compare_settings.py").read_bytes())

    draws = ma_env.load_channels("paper:paths=3", 2, seed=1)
    fields = ("theta_t", "phi_t", "theta_r", "phi_r", "los_gain", "scatter_gain")
    named = zip(draws, ("北门", "=1.10"), strict=True)
    channels = [ma_env.Channel(*(getattr(draw, field) for field in fields), name=name) for draw, name in named]
    coupled = ma_env.Channel([1, 2], [0.3, 1], [0.5], [2], 0, [[1e-10, 3e-10]], name="coupled")
    for suffix in ("csv", "tsv", "xlsx", "npz", "mat"):
        ma_env.write_channels(f"channels.{suffix}", channels + [coupled] * (suffix in ("npz", "mat")))

    system = ma_env.System(n_tx=3, n_rx=2, region=1.5)
    solution = baselines.solve("gradient:budget=3", system, channels[0])
    methods = {"upa": "upa", "ao": "ao", "ppo": agents.load("ppo"), "broken": lambda *_: None}
    report = baselines.compare(methods, system, channels, monte_carlo=True, samples=50)
    objects = {
        "system": system,
        "channels": [*channels, coupled],
        "fingerprints": [channel.fingerprint for channel in (*channels, coupled)],
        "solution": solution,
        "evaluation": ma_env.evaluate(system, channels[0], solution.tx, solution.rx),
        "scenario": ma_env.RicianChannels(paths=3),
        "report": report,
    }
    Path("objects.pickle").write_bytes(pickle.dumps(objects))
    report.save("report")
    baselines.compare(["sparse"], system, channels, store="store")
    for command in COMMANDS:
        assert run(command.split()) == 0


if __name__ == "__main__":
    source = Path(sys.argv[1]).resolve()
    os.mkdir(sys.argv[2])
    with contextlib.chdir(sys.argv[2]):
        record(source)
