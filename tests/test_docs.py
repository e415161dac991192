"""The manual's Python examples run, its commands parse, and its links lead somewhere."""

import re
import shlex
import shutil
import sys

import pytest
import typer

import agents
from ma_env_cli.main import app, run
from tests.support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def title(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


each_page = pytest.mark.parametrize("page", PAGES, ids=title)


def blocks(page, language):
    pattern = rf"^(<!-- not run -->\n+)?```(?:{language})\n(.*?)^```"
    return [code for skipped, code in re.findall(pattern, page.read_text("utf-8"), re.M | re.S) if not skipped]


def commands(page):
    lines = [line for block in blocks(page, "sh|bash|console") for line in block.replace("\\\n", " ").splitlines()]
    words = [
        shlex.split(line.removeprefix("$ ").partition(" > ")[0], comments=True) for line in lines if "ma-env " in line
    ]
    return [command[1:] for command in words if command[:1] == ["ma-env"]]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """A folder with the examples, in which all training is cut short."""
    from stable_baselines3 import PPO

    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, total_timesteps, **rest: learn(model, 1, **rest))
    monkeypatch.setattr(agents.training.recipe.Recipe, "stages", lambda recipe: [1])
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=title)
def test_python_examples_run(page, scratch):
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)


def test_the_guide_runs_and_scores_only_unseen_links(scratch, capsys):
    steps = commands(ROOT / "docs" / "guide.md")
    assert {"optimize", "train", "compare"} <= {step[0] for step in steps}
    for step in steps:
        assert run(step) == 0, step
    assert "Warning" not in capsys.readouterr().err


@each_page
def test_commands_parse(page):
    subcommands = typer.main.get_command(app).commands
    for name, *arguments in commands(page):
        if not name.startswith("-") and "--help" not in arguments:
            subcommands[name].make_context(name, arguments)


@each_page
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
