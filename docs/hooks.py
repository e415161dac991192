"""What MkDocs needs beyond docs/: the pages at the root, the order of the pages, and the API reference's entries."""

import importlib
import re
from pathlib import Path

import gymnasium
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
ROOT_PAGES = ("README.md", "CONTRIBUTING.md")
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#]+")


def linked(page):
    """The files that a page links to, in order."""
    return [(page.parent / target).resolve() for target in LINK.findall(page.read_text("utf-8"))]


def address(file):
    """A file's place in the site, whose top holds both docs/ and the project's root."""
    return file.relative_to(DOCS if file.is_relative_to(DOCS) else ROOT).as_posix()


def pages():
    """Every page: in the order of the README's last links to them, which is its table, and then the others."""
    order = {file: place for place, file in enumerate(linked(ROOT / "README.md"))} | {ROOT / "README.md": -1}
    found = [*(ROOT / name for name in ROOT_PAGES), *sorted(DOCS.rglob("*.md"))]
    return sorted(found, key=lambda page: order.get(page, float("inf")))


def on_config(config):
    config.nav = [address(page) for page in pages()]


def on_files(files, config):
    outside = {file for page in pages() for file in [page, *linked(page)] if not file.is_relative_to(DOCS)}
    for file in outside:
        if file.is_file():
            files.append(File.generated(config, address(file), abs_src_path=str(file)))


def on_page_markdown(markdown, page, **_):
    source = Path(page.file.abs_src_path)
    top = "../" * page.file.src_uri.count("/")
    markdown = LINK.sub(lambda link: top + address((source.parent / link[0]).resolve()), markdown)
    return markdown + api_entries() if source == DOCS / "api.md" else markdown


def api_entries():
    sections = {
        package: [f"{package}.{name}" for name in importlib.import_module(package).__all__]
        for package in ("ma_env", "baselines", "agents")
    }
    specs = [spec for spec in gymnasium.registry.values() if str(spec.entry_point).startswith("ma_env.")]
    points = [point for spec in specs for point in (spec.entry_point, spec.vector_entry_point)]
    sections["Environments"] = [point.replace(":", ".") for point in points]
    return "".join(
        f"\n## {title}\n" + "".join(f"\n::: {name}\n" for name in names) for title, names in sections.items()
    )
