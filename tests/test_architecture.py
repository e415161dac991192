"""The rules of docs/architecture.md."""

import ast
import graphlib
import tomllib

import pytest

from tests.support import ROOT

# Each package by its folder. It may import those before it.
PACKAGES = {"ma_env": "ma_env", "baselines": "baselines", "agents": "agents", "scripts": "ma_env_cli"}
FORBIDDEN = {"ma_env": {"torch", "stable_baselines3", "cvxpy"}, "baselines": {"torch", "stable_baselines3"}}
FILES = {
    ".".join([package, *file.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__"): file
    for folder, package in PACKAGES.items()
    for file in (ROOT / folder).rglob("*.py")
}


def imports(module):
    """All that a module imports, also inside functions and for annotations."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            paths = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {path if path in FILES else node.module for path in paths}
    return found


@pytest.fixture(scope="module")
def graph():
    return {module: imports(module) for module in FILES}


def package_of(module):
    return module.partition(".")[0]


def test_imports_point_one_way(graph):
    order = list(PACKAGES.values())
    for module, imported in graph.items():
        own = package_of(module)
        barred = {*order[order.index(own) + 1 :], *FORBIDDEN.get(own, ()), "tests", "scripts"}
        assert not barred & set(map(package_of, imported)), module


def test_imports_have_no_cycle(graph):
    graphlib.TopologicalSorter(graph).prepare()  # its error lists the cycle


def test_no_module_is_imported_by_an_old_path(graph):
    for module, imported in graph.items():
        assert {path for path in imported if package_of(path) in PACKAGES.values()} <= FILES.keys(), module


def test_an_install_holds_every_package_and_data_file():
    setuptools = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    packages = {module if file.stem == "__init__" else module.rpartition(".")[0] for module, file in FILES.items()}
    assert set(setuptools["packages"]) == packages <= FILES.keys()
    for folder, package in PACKAGES.items():
        files = {file for file in (ROOT / folder).rglob("[!.]*.*") if "__pycache__" not in file.parts}
        patterns = ["**/*.py", *setuptools["package-data"].get(package, [])]
        assert files <= {file for pattern in patterns for file in (ROOT / folder).glob(pattern)}


def test_no_two_modules_share_a_file_name():
    names = [file.stem for file in FILES.values() if file.stem != "__init__"]
    assert [name for name in names if names.count(name) > 1 or name == "common"] == []
