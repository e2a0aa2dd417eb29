"""Abaqus and CalculiX decks. meshio reads the data, after their keyword lines are made plain.

Left alone, it would end a block at a comment, keep only the last block of nodes or of a set, give
a block's name to another, and know few of the elements.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.meshes.blocks import named_part
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part, node_set
from gmsfem_dolfinx.geometry.meshes.meshio_input import notice_loose_nodes, parsed_text
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.text import read_text

# A keyword, its parameters, and the lines below it.
type Card = tuple[str, dict[str, Any], str]

# By the number of nodes, the elements that meshio knows.
_PLANE = {"3": "CPS3", "4": "CPS4", "6": "CPE6", "8": "S8R"}
_SOLID = {"4": "C3D4", "6": "C3D6", "8": "C3D8", "10": "C3D10", "20": "C3D20"}
_MOVING = ("SYSTEM", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_DEEPEST_INCLUDE = 10


def read_abaqus(path: Path) -> tuple[np.ndarray, list[Part]]:
    cards = list(_cards(path, _DEEPEST_INCLUDE))
    _check_one_part(cards)
    nodes, elements = ([card for card in cards if card[0] == key] for key in ("NODE", "ELEMENT"))
    if not nodes or not elements:
        raise InputError("it is cut short, or no Abaqus deck: it needs *NODE and *ELEMENT")
    sets = [card for card in cards if card[0] in ("NSET", "ELSET") and "INTERNAL" not in card[1]]
    deck = ["*NODE", *(lines for *_, lines in nodes)]
    deck += [f"*ELEMENT, TYPE={_known_type(keys)}\n{lines}" for _, keys, lines in elements]
    for k, (keyword, keys, lines) in enumerate(sets):
        if _is_numbered(lines):
            deck += _plain_set(keyword, k, lines, "GENERATE" in keys)
    mesh = parsed_text("abaqus", "\n".join(deck))
    if any(keyword == "SURFACE" for keyword, *_ in cards):
        notice(MPI.COMM_SELF, "The mesh's *SURFACE cards are not read. Use node sets instead.")
    parts = [named_part(block.type, block.data) for block in mesh.cells]
    parts += _sets(mesh, nodes, elements, sets)
    notice_loose_nodes(mesh)
    return mesh.points, parts


def _cards(path: Path, depth: int) -> Iterator[Card]:
    from meshio.abaqus._abaqus import get_param_map

    pieces = re.split(r"(?m)^[ \t]*\*(.*)$", _text(path, depth))
    for line, lines in zip(pieces[1::2], pieces[2::2], strict=True):
        keyword = line.partition(",")[0].strip().upper()
        keys = get_param_map(line) if keyword in ("NODE", "ELEMENT", "NSET", "ELSET") else {}
        yield keyword, {key: (value or "").strip('"') for key, value in keys.items()}, lines.strip()


def _text(path: Path, depth: int) -> str:
    """A deck without its comments, and with the files that it includes."""

    def included(line: re.Match[str]) -> str:
        if not depth:
            raise InputError("its *INCLUDE cards go round in a circle")
        return _text(path.parent / line[1].strip().strip('"'), depth - 1)

    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", read_text(path))
    return re.sub(r"(?im)^[ \t]*\*INCLUDE\s*,\s*INPUT\s*=(.*)$", included, text)


def _check_one_part(cards: list[Card]) -> None:
    keywords = [keyword for keyword, *_ in cards]
    flatten = "Write a flat input file, without parts and assemblies."
    if keywords.count("PART") > 1 or keywords.count("INSTANCE") > 1:
        raise InputError(f"it has several parts or instances. {flatten}")
    if any(keywords.count(key) > keywords.count(f"END {key}") for key in ("PART", "ASSEMBLY")):
        raise InputError("it is cut short. Save it again.")
    for keyword, keys, lines in cards:
        if keyword == "INSTANCE" and re.search("[1-9]", lines):
            raise InputError(f"its instance is moved or turned. {flatten}")
        if keyword in _MOVING and lines:
            raise InputError(f"its *{keyword} card cannot be read. List all nodes and elements.")
        if keyword == "NODE" and keys.get("SYSTEM", "R").upper() != "R":
            raise InputError("its nodes are not in Cartesian coordinates")
    if "END INSTANCE" in keywords and "NODE" in keywords[keywords.index("END INSTANCE") :]:
        raise InputError(f"its assembly has nodes of its own, such as reference points. {flatten}")


def _known_type(keys: dict[str, Any]) -> str:
    """An element of the same shape, since only that matters."""
    name = keys.get("TYPE", "").upper()
    if plane := re.fullmatch(r"(?:CP[SE]G?|D?CAX|[DA]C2D|[MR]3D|D?S)(\d+)[A-Z]*", name):
        return _PLANE.get(plane[1], name)
    if solid := re.fullmatch(r"[DA]?C3D(\d+)[A-Z]*", name):
        return _SOLID.get(solid[1], name)
    return name


def _is_numbered(lines: str) -> bool:
    return bool(lines) and not re.search(r"[^\d,\s]", lines)


def _plain_set(keyword: str, number: int, lines: str, generate: bool) -> Iterator[str]:
    """meshio takes no blanks before a comma, and only one range a card, with its step."""
    for k, row in enumerate(filter(str.strip, lines.splitlines()) if generate else [lines]):
        words = row.replace(",", " ").split()
        yield f"*{keyword}, {keyword}={number}:{k}{', GENERATE' * generate}"
        yield ",".join([*words, "1"][:3] if generate else words)


def _sets(mesh: Any, nodes: list[Card], elements: list[Card], sets: list[Card]) -> list[Part]:
    """Cards of one name add up, in any case of letters. An assembly's hide those of its part."""
    members: dict[tuple[str, str], list[Part]] = defaultdict(list)
    spellings: dict[str, str] = {}

    def add(keyword: str, name: str, parts: list[Part]) -> None:
        members[keyword, name.upper()] += parts
        spellings.setdefault(name.upper(), name)

    start = 0
    for _, keys, lines in nodes:
        count = sum(bool(line.strip()) for line in lines.splitlines())
        add("NSET", keys.get("NSET", ""), [node_set(start + np.arange(count))])
        start += count
    for (_, keys, _), block in zip(elements, mesh.cells, strict=True):
        add("ELSET", keys.get("ELSET", ""), [named_part(block.type, block.data)])
    numbered = defaultdict(list)
    for label, held in mesh.point_sets.items():
        numbered[int(label.partition(":")[0])].append(node_set(held))
    for label, by_block in mesh.cell_sets.items():
        numbered[int(label.partition(":")[0])] += [
            named_part(block.type, block.data[held])
            for block, held in zip(mesh.cells, by_block, strict=True)
        ]
    of_assembly = set()
    for k, (keyword, keys, lines) in enumerate(sets):
        name = keys.get(keyword, "")
        if "INSTANCE" in keys and (keyword, name) not in of_assembly:
            of_assembly.add((keyword, name))
            members.pop((keyword, name.upper()), None)
        parts = numbered[k]
        if not _is_numbered(lines):
            for other in filter(None, (word.strip(' \t"') for word in re.split("[,\n]", lines))):
                if (keyword, other.upper()) not in members:
                    raise InputError(f"its set '{name}' lists '{other}', which is no earlier set")
                parts += members[keyword, other.upper()]
        if keyword == "NSET" and (other := keys.get("ELSET")):
            parts += [node_set(part.corners) for part in members["ELSET", other.upper()]]
        add(keyword, name, parts)
    return [
        replace(part, groups=(spellings[name],))
        for (_, name), parts in members.items()
        for part in parts
        if name
    ]
