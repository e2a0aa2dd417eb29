"""The formats that meshio reads for us, with their named sets."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.meshes.blocks import named_part, tagged_parts
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part, node_set
from gmsfem_dolfinx.geometry.meshes.plain_copy import plain_copy
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.text import read_text

# meshio's names for the formats. Its own choice by suffix ends the program if a file is damaged.
FORMATS = {
    ".avs": "avsucd", ".bdf": "nastran", ".dat": "tecplot", ".dato": "permas", ".ele": "tetgen",
    ".f3grid": "flac3d", ".fem": "nastran", ".h5m": "h5m", ".mdpa": "mdpa", ".med": "med",
    ".mesh": "medit", ".meshb": "medit", ".nas": "nastran", ".node": "tetgen", ".obj": "obj",
    ".off": "off", ".ply": "ply", ".post": "permas", ".su2": "su2", ".tec": "tecplot",
    ".ugrid": "ugrid", ".vol": "netgen", ".xml": "dolfin-xml",
}  # fmt: skip

_CUT_SHORT = "it is cut short. Save it again."


def read_with_meshio(path: Path) -> tuple[np.ndarray, list[Part]]:
    suffix = path.suffix.lower()
    kind = FORMATS[suffix]
    if kind == "tetgen":
        for name in path.with_suffix(".node"), path.with_suffix(".ele"):
            if not re.search(r"(?m)^\s*[^#\s]", read_text(name)):
                raise InputError(f"{name.name} is empty")
    if kind in ("ply", "mdpa"):
        with _EndingBytes(io.FileIO(path)) as file:
            mesh = parsed(kind, file)
    elif kind == "su2":
        mesh = _su2(read_text(path))
    elif kind in _MENDERS and suffix != ".meshb":
        mesh = parsed_text(kind, _MENDERS[kind](read_text(path)))
    else:
        mesh = parsed(kind, str(path))
    if kind in ("flac3d", "obj", "permas"):
        notice_loose_nodes(mesh)
    if kind == "ply":
        with path.open("rb") as header:
            stated = re.search(rb"element face +(\d+)", header.read(10_000))
        if stated and int(stated[1]) > sum(map(len, mesh.cells)):
            raise InputError(_CUT_SHORT)
    if kind == "flac3d":
        del mesh.cell_data["cell_ids"]
    if kind == "nastran" and np.any(mesh.point_data.get("nastran:ref", 0)):
        raise InputError("it has nodes in a local coordinate system. Export it in the basic one.")
    blocks = [
        (block.type, block.data, {n: v[k] for n, v in mesh.cell_data.items() if v[k] is not None})
        for k, block in enumerate(mesh.cells)
        if len(block)
    ]
    return mesh.points, tagged_parts(blocks) + list(_sets(kind, mesh))


def parsed_text(kind: str, text: str) -> Any:
    with plain_copy(text, ".txt") as copy, _EndingText(copy.open("rb"), encoding="utf-8") as file:
        return parsed(kind, file)


def parsed(kind: str, source: Any) -> Any:
    """meshio's mesh of a file. What meshio would print becomes a notice."""
    from meshio._helpers import reader_map

    with _printed() as printed:
        try:
            mesh = reader_map[kind](source)
        except InputError:
            raise
        except Exception as error:
            detail = f"{type(error).__name__}: {error}".removesuffix(": ")[:200]
            raise InputError(
                f"it is cut short, damaged, or no {kind} file that meshio reads ({detail})"
            ) from None
    remarks = [" ".join(remark.split()) for remark in printed.getvalue().split("Warning:")]
    if any(re.search("End-of-file|markers according to", remark) for remark in remarks):
        raise InputError(_CUT_SHORT)
    for remark in dict.fromkeys(filter(None, remarks)):
        notice(MPI.COMM_SELF, f"Reading the mesh: {remark}")
    if not any(len(block) for block in mesh.cells):
        raise InputError(f"it is cut short, has no elements, or is no {kind} file")
    return mesh


def notice_loose_nodes(mesh: Any) -> None:
    """In a format that states no counts, they are the only trace of a cut between two elements."""
    loose = np.ones(len(mesh.points), dtype=bool)
    for block in mesh.cells:
        loose[block.data] = False
    if loose.any():
        notice(
            MPI.COMM_SELF,
            f"{loose.sum()} of the mesh's nodes are in no element. Check that its file is whole.",
        )


@contextmanager
def _printed() -> Iterator[io.StringIO]:
    printed = io.StringIO()
    with (
        redirect_stdout(printed),
        redirect_stderr(printed),
        warnings.catch_warnings(action="ignore"),
    ):
        yield printed


class _Ending:
    """A file that fails when it is read again and again at its end, as several readers would."""

    _tries = 0

    def readline(self, *size: Any) -> Any:
        line = super().readline(*size)  # type: ignore[misc]
        self._tries += not line
        if self._tries > 10:
            raise InputError(_CUT_SHORT)
        return line


class _EndingText(_Ending, io.TextIOWrapper):
    pass


class _EndingBytes(_Ending, io.BufferedReader):
    pass


def _nastran(text: str) -> str:
    text = text.upper()
    if not re.search(r"(?m)^ENDDATA", text):
        raise InputError("it is cut short, or no Nastran file: there is no ENDDATA line")
    if unread := re.search(r"(?m)^(INCLUDE|C(TRIA|QUAD|TETRA|PENTA|PYRA|HEXA)\w*\*)", text):
        raise InputError(
            f"its {unread[1]} cards cannot be read. Export one file in the small or free format."
        )
    return text if re.search(r"(?m)^\s*BEGIN BULK", text) else f"BEGIN BULK\n{text}"


def _medit(text: str) -> str:
    if not re.search(r"(?m)^\s*End\s*$", text):
        raise InputError("it is cut short, or no Medit file: there is no End line")
    # meshio wants each count on the line below its keyword, and rounds version 1 to float32.
    text = re.sub(r"(?m)^\s*([A-Za-z]+)\s+(\d+)[ \t]*$", r"\1\n\2", text)
    return re.sub(r"MeshVersionFormatted\s+\d", "MeshVersionFormatted 2", text)


def _netgen(text: str) -> str:
    if not re.search(r"(?m)^\s*endmesh", text):
        raise InputError("it is cut short, or no Netgen file: there is no endmesh line")
    return text


def _su2(text: str) -> Any:
    """meshio would drop the markers' names."""
    if not re.search(r"(?m)^\s*NMARK", text):
        raise InputError("it is cut short, or no SU2 file: there is no NMARK line")
    first, *rest = re.split(r"(?m)^\s*MARKER_TAG\s*=(.*)$", text)
    markers = "".join(f"MARKER_TAG={k}{lines}" for k, lines in enumerate(rest[1::2], start=1))
    mesh = parsed_text("su2", first + markers)
    tags = mesh.cell_data.pop("su2:tag")
    stated = sum(map(int, re.findall(r"(?m)^\s*(?:NELEM|MARKER_ELEMS)\s*=\s*(\d+)", text)))
    if sum(map(len, tags)) != stated:
        raise InputError(_CUT_SHORT)
    for k, name in enumerate(rest[::2], start=1):
        mesh.cell_sets[name.strip()] = [np.flatnonzero(own == k) for own in tags]
    return mesh


# The text formats, each with what makes its files fit for meshio.
_MENDERS: dict[str, Callable[[str], str]] = {
    "nastran": _nastran,
    "medit": _medit,
    "netgen": _netgen,
} | dict.fromkeys(("avsucd", "obj", "off", "permas", "tecplot"), str)


def _sets(kind: str, mesh: Any) -> Iterator[Part]:
    for name, nodes in mesh.point_sets.items():
        yield node_set(nodes, name)
    for number, names in getattr(mesh, "point_tags", {}).items():
        yield node_set(np.flatnonzero(mesh.point_data.get("point_tags") == number), *names)
    first = 0
    for k, block in enumerate(mesh.cells):
        sets = [([name], members[k]) for name, members in mesh.cell_sets.items()]
        if kind == "flac3d":  # Its sets count through all blocks.
            sets = [(names, np.asarray(members) - first) for names, members in sets]
        elif kind == "med" and "cell_tags" in mesh.cell_data:
            families = mesh.cell_data["cell_tags"][k]
            sets = [(names, families == number) for number, names in mesh.cell_tags.items()]
        elif kind == "netgen":
            sets = [
                ([name], mesh.cell_data["netgen:index"][k] == entry[0])
                for name, entry in mesh.field_data.items()
                if not name.startswith("netgen:") and entry[1] == block.dim
            ]
        first += len(block)
        for names, members in sets:
            if members is not None and len(members):
                yield named_part(block.type, block.data[members], *names)
