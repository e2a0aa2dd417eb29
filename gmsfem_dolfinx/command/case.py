"""Reading a case file, and checking its sections and keys."""

import tomllib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gmsfem_dolfinx.errors import InputError, unknown_name
from gmsfem_dolfinx.text import read_text

SECTIONS = ("geometry", "physics", "boundary", "offline", "online", "output", "upscale", "goal")


@dataclass(frozen=True)
class Case:
    """The sections of a case file, and the folder that its paths are relative to."""

    folder: Path
    geometry: dict[str, Any]
    physics: dict[str, Any]
    boundary: dict[str, Any]
    offline: dict[str, Any]
    online: dict[str, Any]
    output: dict[str, Any] = field(default_factory=dict)
    upscale: dict[str, Any] = field(default_factory=dict)
    goal: dict[str, Any] = field(default_factory=dict)
    points: list[dict[str, Any]] = field(default_factory=list)


def read_case(path: Path, overrides: Iterable[str]) -> Case:
    """The case in a TOML file, changed by overrides of the form SECTION.KEY=VALUE."""
    try:
        sections = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    for override in overrides:
        _override(sections, override)
    if not isinstance(points := sections.pop("points", []), list):
        raise InputError("each point must be a section of its own, [[points]]")
    for name, section in sections.items():
        if name not in SECTIONS:
            raise unknown_name("section", name, (*SECTIONS, "points"))
        if not isinstance(section, dict):
            raise InputError(f"{name} must be a section, [{name}]")
    return Case(path.parent, **{name: sections.get(name, {}) for name in SECTIONS}, points=points)


def check_keys(
    where: str, table: Any, known: Collection[str], required: Collection[str] = ()
) -> None:
    if not isinstance(table, Mapping):
        raise InputError(
            f"{where} must be a table with keys among {', '.join(known)}; not {table!r}"
        )
    for key in table:
        if key not in known:
            raise unknown_name(f"{where} key", key, known)
    for key in required:
        if key not in table:
            raise InputError(f"{where} needs the key '{key}'")


def _override(sections: dict[str, Any], override: str) -> None:
    name, equals, text = override.partition("=")
    *tables, key = name.strip().split(".")
    if not equals or not tables or not key:
        raise InputError(f"--set takes SECTION.KEY=VALUE, not '{override}'")
    try:
        parsed = tomllib.loads(f"value = {text}")
    except tomllib.TOMLDecodeError:
        parsed = {}
    table = sections
    for part in tables:
        if not isinstance(table.setdefault(part, {}), dict):
            raise InputError(f"--set {name}: '{part}' is not a table")
        table = table[part]
    # Shells strip quotes, so what is not one TOML value is plain text.
    table[key] = parsed["value"] if len(parsed) == 1 else text.strip()
