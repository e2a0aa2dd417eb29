"""The Python examples of the README and the manual run, each page's in one process."""

import re

import pytest
from launch import ROOT, run

PAGES = {
    page.name: "\n".join(examples)
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (examples := re.findall(r"```python\n(.*?)```", page.read_text(), flags=re.DOTALL))
}


@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path):
    done = run("-c", PAGES[page], cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
