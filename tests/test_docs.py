"""The manual: its Python runs, each page's in one process, and its links lead somewhere."""

import re
import tomllib

import pytest
from launch import ROOT, run

DOCS = ROOT / "docs"
PAGES = sorted([*ROOT.glob("*.md"), *DOCS.glob("*.md"), *DOCS.glob("guides/*.md")])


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


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "python")], ids=name_of)
def test_examples_run(page, tmp_path):
    done = run("-c", "\n".join(examples(page, "python")), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for picture, _ in links(page):
        if picture.parent == DOCS / "figures" / "guides":
            assert (tmp_path / picture.name).exists(), f"the page does not draw {picture.name}"


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "toml")], ids=name_of)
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
