"""What `ma-env bench` measures."""

import contextlib
import math
import os
import platform
import re
import tempfile
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding

from ma_env import Walks
from ma_env_cli.bench import workloads as work
from ma_env_cli.bench.workloads import CARTPOLE, ENV_ID, TRACKING_ID


@dataclass(frozen=True)
class Row:
    """One figure. `ratio` is its value over that of the row which `yardstick` names."""

    what: str
    value: float
    unit: str
    ratio: float | None = None
    yardstick: str | None = None
    memory_mb: float | None = None


def hardware() -> str:
    """The CPU and the versions that the figures depend on."""
    name = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text("utf-8"))[0]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    target = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    packages = ", ".join(f"{package} {metadata.version(package)}" for package in ("numba", "numpy", "gymnasium"))
    return f"{cores} cores of {name}, compiled for {target}\nPython {platform.python_version()}, {packages}"


def speed(quick: bool) -> list[Row]:
    """Steps a second, each beside a yardstick that takes turns with it."""
    numpy, cartpole, one_thread = "the paper's equations in NumPy", "CartPole, gym.make", "make_vec of 4,096"
    traced, large = str(work.TRACED_LINKS), {"channels": "cdl-c", "n_tx": 64, "region": 8}
    table = {
        numpy: (work.evaluations(1, plain=True), None),
        "make_vec of 1,024": (work.vector_steps(ENV_ID, 1024), numpy),
        "gym.make": (work.single_steps(ENV_ID, 1000), numpy),
        "evaluate_batch of 1,024": (work.evaluations(1024, plain=False), numpy),
        "Stable-Baselines3 adapter of 1,024": (work.adapter_steps(1024), numpy),
        one_thread: (work.vector_steps(ENV_ID, 4096), numpy),
        "make_vec of 4,096, threads=2": (work.vector_steps(ENV_ID, 4096, threads=2), one_thread),
        cartpole: (work.single_steps(CARTPOLE, 4000), None),
        "CartPole, make_vec of 1,024": (work.vector_steps(CARTPOLE, 1024), cartpole),
        "ray-traced street, make_vec of 1,024": (work.vector_steps(ENV_ID, 1024, channels=traced), cartpole),
        "CDL-C, make_vec of 64": (work.vector_steps(ENV_ID, 64, channels="cdl-c"), cartpole),
        "CDL-C, gym.make": (work.single_steps(ENV_ID, 200, channels="cdl-c"), cartpole),
        "CDL-C, 64 × 4 antennas, gym.make": (work.single_steps(ENV_ID, 20, **large), cartpole),
        "tracking, make_vec of 1,024": (work.vector_steps(TRACKING_ID, 1024, Walks().steps), cartpole),
    }
    # The first round is left out: it loads kernels and starts threads.
    rounds = work.interleave([workload for workload, _ in table.values()], 2 if quick else 22)[1:]
    seconds = dict(zip(table, rounds.T, strict=True))
    rows = []
    for what, (_, yardstick) in table.items():
        ratio = None if yardstick is None else float(np.median(seconds[yardstick] / seconds[what]))
        rows.append(Row(what, float(np.median(1 / seconds[what])), "steps/s", ratio, yardstick))
    return rows


def training(quick: bool) -> list[Row]:
    """The environment's share of the time that PPO takes."""
    shares = {  # the recipe goes first, since it also warms torch up
        "share of ma-env train": work.recipe_share(1 if quick else 2_000_000),
        "share of stock PPO": work.stock_ppo_share(1 if quick else 3),
    }
    return [Row(what, 100 * share, "%") for what, share in shares.items()]


def start(quick: bool) -> list[Row]:
    """A fresh process with a warm cache."""
    seconds = [work.fresh_process() for _ in range(2 if quick else 8)][1:]
    return [Row("fresh process to its first step", float(np.median(seconds)), "s")]


def compilation(quick: bool) -> list[Row]:
    """A fresh process with an empty cache. The real cache is left alone."""
    with tempfile.TemporaryDirectory() as empty:
        return [Row("fresh process, first compilation", work.fresh_process(NUMBA_CACHE_DIR=empty), "s")]


def scaling(quick: bool) -> list[Row]:
    """Time and memory as one size grows. Each ratio is to the row above."""

    def arrays(antennas: int, paths: int, num_envs: int) -> dict[str, Any]:
        sizes = {"n_tx": antennas, "n_rx": antennas, "region": math.sqrt(antennas)}  # as crowded as the default
        return {"num_envs": num_envs, "channels": f"paper:paths={paths}", **sizes}

    antennas = (4, 8, 16, 32, 64)
    series = [
        {f"N = M = {n}, 5 paths, 256 environments": arrays(n, 5, 256) for n in antennas},
        {f"N = M = {n}, 100 paths, 8 environments": arrays(n, 100, 8) for n in antennas},
        {f"{paths:,} paths, 64 environments": arrays(4, paths, 64) for paths in (5, 50, 500, 5000)},
        {f"num_envs = {count:,}": arrays(4, 5, count) for count in (1, 16, 256, 4096, 65_536)},
    ]
    rows: list[Row] = []
    for sizes in series:
        chosen = list(sizes.items())[: 2 if quick else None]
        workloads = [work.vector_steps(ENV_ID, **keywords) for _, keywords in chosen]
        microseconds = 1e6 * np.median(work.interleave(workloads, 1 if quick else 3), axis=0)
        for index, (what, keywords) in enumerate(chosen):
            row = Row(what, float(microseconds[index]), "µs", memory_mb=work.peak_memory(**keywords) / 1e6)
            rows.append(replace(row, ratio=row.value / rows[-1].value, yardstick="the row above") if index else row)
    return rows


PARTS = {part.__name__: part for part in (speed, training, start, compilation, scaling)}
