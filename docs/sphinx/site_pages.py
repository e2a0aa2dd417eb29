"""Pages for what lies outside docs/: the demos, the cases, the README and CONTRIBUTING.

They are written into docs/generated/ at each build, and links to their files lead to them. No demo
is run: figures/draw_examples.py draws their pictures.
"""

import ast
import os
import re
import shutil
from pathlib import Path

from site_contents import toctree
from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parents[1]
ROOT, GENERATED = DOCS.parent, DOCS / "generated"
DEMOS = sorted(ROOT.glob("demos/*.py"))
COPIES = {
    ROOT / f"{name}.md": GENERATED / f"{name.lower()}.md" for name in ("README", "CONTRIBUTING")
}
PAGE_OF = {
    **COPIES,
    **{demo: GENERATED / "demos" / f"{demo.stem}.md" for demo in DEMOS},
    ROOT / "demos": DOCS / "gallery.md",
    ROOT / "cases": GENERATED / "cases.md",
}
# Code is matched first, so that what looks like a link in it stays as it is.
CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?P<path>[^)#:\s]+)(?=[#)])", flags=re.DOTALL)


def write_pages(app: Sphinx) -> None:
    shutil.rmtree(GENERATED, ignore_errors=True)
    (GENERATED / "demos").mkdir(parents=True)
    for file, page in COPIES.items():
        page.write_text(redirected(file.read_text(), file.parent, page.parent))
    for demo in DEMOS:
        PAGE_OF[demo].write_text(demo_page(demo))
    PAGE_OF[ROOT / "cases"].write_text(cases_page())


def complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    folder = (DOCS / name).parent
    if not folder.is_relative_to(GENERATED):
        source[0] = redirected(source[0], folder, folder)
    if name == "gallery":
        pages = [f"{demo.name} <generated/demos/{demo.stem}>" for demo in DEMOS]
        source[0] += f"\n::::{{container}} gallery\n{''.join(map(card, DEMOS))}::::\n"
        source[0] += toctree(pages, hidden="")


def redirected(text: str, written_in: Path, shown_in: Path) -> str:
    """Markdown whose links lead to pages where there are any. Other files become downloads."""

    def redirect(match: re.Match[str]) -> str:
        if match["path"] is None:
            return match[0]
        target = (written_in / match["path"]).resolve()
        return f"]({os.path.relpath(PAGE_OF.get(target, target), shown_in)}"

    return CODE_OR_LINK.sub(redirect, text)


def title_and_text(demo: Path) -> tuple[str, str]:
    title, _, text = ast.get_docstring(ast.parse(demo.read_text())).partition("\n\n")
    return title.removesuffix("."), text


def picture(demo: Path) -> str:
    path = f"figures/gallery/{demo.stem}.png"
    return f"![The result of {demo.name}](/{path})" if (DOCS / path).exists() else ""


def card(demo: Path) -> str:
    link = f"[{title_and_text(demo)[0]}](generated/demos/{demo.stem}.md)"
    return f":::{{container}} card\n{picture(demo)}\n\n{link}\n:::\n"


def demo_page(demo: Path) -> str:
    title, text = title_and_text(demo)
    first_line = ast.parse(demo.read_text()).body[1].lineno  # The docstring stands above.
    source = listing(demo, f":lines: {first_line}-")
    return f"# {title}\n\n{text}\n\n{picture(demo)}\n\nDownload {download(demo)}.\n\n{source}"


def cases_page() -> str:
    cases = sorted(ROOT.glob("cases/*.toml"))
    tables = [file for file in sorted(ROOT.glob("cases/*")) if file not in cases]
    introduction = (
        "# Example cases\n\nThese [case files](/case-file.md) are in `cases/`. Run one with "
        f"`gmsfem solve CASE.toml --out out --plot`. They read {', '.join(map(download, tables))}."
    )
    return "\n\n".join([introduction, *(f"## {case.name}\n\n{listing(case)}" for case in cases)])


def download(file: Path) -> str:
    return f"{{download}}`{file.relative_to(ROOT)} </../{file.relative_to(ROOT)}>`"


def listing(file: Path, options: str = "") -> str:
    language = {".py": "python", ".toml": "toml"}[file.suffix]
    path = file.relative_to(ROOT)
    return f"```{{literalinclude}} /../{path}\n:language: {language}\n{options}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", complete_page)
