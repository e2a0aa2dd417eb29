"""The reference: a page for each part of the package, with all its names in ``__all__``."""

import inspect
import re
from typing import Any, NoReturn

from site_contents import toctree
from site_pages import GENERATED
from sphinx.application import Sphinx

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.physics.problem import Problem

# A page's title, and the modules whose public names it holds.
PARTS = {
    "Domains": ("geometry",),
    "Problems": ("physics",),
    "Solvers": ("basis", "solvers"),
    "Results": ("results",),
    "Upscaling": ("upscaling",),
    "Errors": ("errors",),
}
TITLE_OF = {module: title for title, modules in PARTS.items() for module in modules}
PUBLIC = {name: getattr(gm, name) for name in gm.__all__}
# Users get these from a call, so their constructors are not shown.
RETURNED = (gm.Basis, gm.Solution, gm.TiledDomain, gm.TiledSolution, gm.Upscaled, gm.VoxelScan)
# As Problem's docstring says, its other members are for the solvers.
HIDDEN_IN_PROBLEMS = set(dir(Problem)) - {"domain", "space", "fine_dofs", "form"}


def write_pages(app: Sphinx) -> None:
    pages = {
        title: f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: {gm.__name__}\n"
        for title in PARTS
    }
    for name, value in PUBLIC.items():
        pages[TITLE_OF[value.__module__.split(".")[1]]] += entry(name, value)
    for title, text in pages.items():
        (GENERATED / f"{title.lower()}.rst").write_text(text)


def entry(name: str, value: Any) -> str:
    if not inspect.isclass(value):
        return f"\n.. autofunction:: {name}\n"
    if issubclass(value, Exception):
        return f"\n.. autoexception:: {name}\n   :show-inheritance:\n"
    members = ", ".join(member for member in dir(value) if is_shown(value, member))
    options = f"   :members: {members}\n   :undoc-members:\n" if members else ""
    return f"\n.. autoclass:: {name}\n{options}"


def is_shown(owner: type, name: str) -> bool:
    """Public methods and properties, inherited ones too, but for those that only refuse."""
    if name.startswith("_") or (issubclass(owner, Problem) and name in HIDDEN_IN_PROBLEMS):
        return False
    member = inspect.getattr_static(owner, name)
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return inspect.isfunction(function) and function.__annotations__.get("return") is not NoReturn


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "reference":
        source[0] += toctree([f"generated/{title.lower()}" for title in PARTS], maxdepth="2")


def inherit_attributes(
    app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]
) -> None:
    """Base classes have no entry of their own, so a class lists their attributes too."""
    if what == "class" and not issubclass(value, Problem):
        for base in value.__mro__[1:]:
            _, heading, attributes = (inspect.getdoc(base) or "").partition("Attributes:\n")
            lines += ["", *(heading + attributes).splitlines(), ""]


def keep_colons(
    app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]
) -> None:
    """Napoleon takes what is before a colon in a property's first line for its type."""
    if what == "property" and lines:
        lines[:0] = ["..", ""]  # An empty comment.


def public_signature(
    app: Sphinx, what: str, name: str, value: Any, options: Any, signature: str | None, result: Any
) -> tuple[str, None] | None:
    """A constructor without its private arguments, which come last."""
    if what != "class" or signature is None:
        return None
    return "" if value in RETURNED else re.sub(r"(, \*)?, _\w.*\)$", ")", signature), None


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages, priority=600)  # After the folder is cleared.
    app.connect("source-read", add_contents)
    for before_napoleon in (inherit_attributes, keep_colons):
        app.connect("autodoc-process-docstring", before_napoleon, priority=400)
    app.connect("autodoc-process-signature", public_signature)
