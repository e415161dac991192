import functools
import importlib
import os
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

from baselines.runs.user_code import fingerprint, pack

MINE = """
import functools, logging, threading
import numpy as np
import mine_helper

WEIGHTS = np.loadtxt("weights.txt")
MODES = {"a", "b", "c", "d"}

@functools.cache
def scale():
    return mine_helper.SCALE

class Method:
    def __init__(self):
        self.lock, self.log, self.itself = threading.Lock(), logging.getLogger("mine"), self

    def __call__(self, system, channel, seed):
        from mine_late import SHIFT
        return WEIGHTS * scale() + SHIFT, MODES, seed in {"x", "y", "z"}

method = Method()

def plain():
    return mine_helper.SCALE
"""
FILES = {"mine.py": MINE, "mine_helper.py": "SCALE = 1", "mine_late.py": "SHIFT = 1", "weights.txt": "1 2"}


@pytest.fixture
def load(tmp_path, monkeypatch):
    def forget():
        for name in ("mine", "mine_helper", "mine_late"):
            sys.modules.pop(name, None)

    def load():
        forget()
        return importlib.import_module("mine")

    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield load
    forget()


def test_the_fingerprint_is_the_same_in_another_process(load):
    code = "import mine; from baselines.user_code import fingerprint; print(fingerprint(mine.method))"
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": "1"}, text=True)
    assert printed.strip() == fingerprint(load().method)


@pytest.mark.parametrize("file", FILES)
def test_the_fingerprint_follows_code_helpers_and_weights(load, tmp_path, file):
    before = fingerprint(load().method)
    assert fingerprint(load().method) == before
    (tmp_path / file).write_text(FILES[file].replace("1", "3").replace("+ SHIFT", "- SHIFT"))
    assert fingerprint(load().method) != before


def test_the_fingerprint_follows_closures_options_and_a_policys_own():
    def closure(weights):
        return lambda: weights

    class Policy:
        def __init__(self, fingerprint):
            self.fingerprint, self.noise = fingerprint, os.urandom(8)

    for make in (lambda x: closure(np.full(3, x)), lambda x: functools.partial(max, x), lambda x: Policy(str(x))):
        assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))


def test_a_methods_open_log_is_neither_touched_nor_part_of_its_fingerprint(tmp_path):
    with open(tmp_path / "log.txt", "w") as log:
        method = functools.partial(print, file=log)
        before = fingerprint(method)
        method("still open")
        assert fingerprint(method) == before


def test_a_method_too_deep_to_describe_never_matches_stored_work():
    nested = functools.reduce(lambda inner, _: [inner], range(100_000), 0)
    assert fingerprint(lambda: nested) != fingerprint(lambda: nested)


def test_a_packed_method_brings_its_modules_along(load, tmp_path):
    packed = pack(load().plain)
    (tmp_path / "mine_helper.py").write_text("SCALE = 2")
    assert load().plain() == 2
    assert pickle.loads(packed)() == 1


def test_a_module_that_cannot_be_pickled_is_imported_instead(load):
    mine = load()
    mine.mine_helper.lock = threading.Lock()
    assert pickle.loads(pack(mine.plain)) is mine.plain
