"""The sidebar, made from index.md: each section's list of links is a table of contents.

So the index reads the same on a forge, and a page that it leaves out is a warning.
"""

import re

from sphinx.application import Sphinx


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    if name != app.config.root_doc:
        return
    for section in re.split(r"^## ", source[0], flags=re.MULTILINE)[1:]:
        links = re.findall(r"^- \[(.+?)\]\((\S+?)\.(?:md|rst)\)", section, flags=re.MULTILINE)
        entries = [f"{title} <{page}>" for title, page in links]
        source[0] += toctree(entries, hidden="", caption=section.splitlines()[0])


def toctree(entries: list[str], **options: str) -> str:
    lines = [f":{key}: {value}" for key, value in options.items()]
    return "\n".join(["", "```{toctree}", *lines, "", *entries, "```", ""])


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents, priority=900)  # After links have been redirected.
