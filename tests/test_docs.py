"""The manual: each page's Python runs as one script, and its links lead somewhere."""

import re
import sys
import tomllib

import pytest
from launch import ROOT, run

DOCS = ROOT / "docs"
GUIDES = [DOCS / "tutorial.md", *sorted(DOCS.glob("guides/*.md"))]
PAGES = sorted({*ROOT.glob("*.md"), *DOCS.glob("*.md"), *GUIDES})


def name_of(page):
    return str(page.relative_to(ROOT))


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), flags=re.DOTALL)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\(([^)#:\s]*)(?:#([^)]*))?\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def each_with(language, pages):
    pages = [page for page in pages if examples(page, language)]
    return pytest.mark.parametrize("page", pages, ids=name_of)


@each_with("python", [page for page in PAGES if page not in GUIDES])
def test_examples_run(page, tmp_path):
    done = run("-c", "\n".join(examples(page, "python")), cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@each_with("python", GUIDES)
def test_guides_run_and_draw_their_pictures(page, tmp_path, monkeypatch):
    """In this process, since loading the libraries that draw takes a third of a guide's time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [page.name])
    exec("\n".join(examples(page, "python")), {"__name__": "__main__"})
    shown = {file.name for file, _ in links(page) if file.parent == DOCS / "figures" / "guides"}
    assert shown <= {file.name for file in tmp_path.iterdir()}


@each_with("toml", PAGES)
def test_cases_are_toml(page):
    assert all(map(tomllib.loads, examples(page, "toml")))


def test_links_lead_somewhere():
    broken = [
        f"{name_of(page)}: {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_the_index_lists_every_page():
    index = DOCS / "index.md"
    assert set(PAGES) - {target for target, _ in links(index)} == {index}


def test_every_demo_has_its_picture():
    pictures = {picture.stem for picture in DOCS.glob("figures/gallery/*.png")}
    assert pictures == {demo.stem for demo in ROOT.glob("demos/*.py")}
