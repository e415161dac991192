"""The manual's Python examples run, its commands parse, and its links lead somewhere."""

import re

import pytest

from ma_env_cli.main import run
from tests.manual import blocks, commands, parse_commands, run_python
from tests.support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def title(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


each_page = pytest.mark.parametrize("page", PAGES, ids=title)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page.read_text("utf-8"), "python")], ids=title)
def test_python_examples_run(page, scratch):
    run_python(page.name, page.read_text("utf-8"))


def test_the_guide_runs_and_scores_only_unseen_links(scratch, capsys):
    steps = commands((ROOT / "docs" / "guide.md").read_text("utf-8"))
    assert {"optimize", "train", "compare"} <= {step[0] for step in steps}
    for step in steps:
        assert run(step) == 0, step
    assert "Warning" not in capsys.readouterr().err


@each_page
def test_commands_parse(page):
    parse_commands(page.read_text("utf-8"))


@each_page
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
