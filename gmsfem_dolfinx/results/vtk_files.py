"""Grids as .vtu files or, from several ranks, as pieces with a .pvtu index; images as .vti.

A grid's file ends in a *seal*: an XML comment with a hash of its content, its name and the name
that it was saved under. A later save removes only what the seal shows to be its own, unchanged.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

from mpi4py import MPI

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.files import write_whole
from gmsfem_dolfinx.parallel import fail_together, on_root
from gmsfem_dolfinx.staging import Earlier, names_in, publish, staging

if TYPE_CHECKING:
    import pyvista

# These suffixes name a format, and give way to ours. Any other dot is a part of the name.
_FORMATS = (".vtu", ".pvtu", ".vtk", ".pvd", ".xdmf", ".bp")


def save_grid(comm: MPI.Comm, grid: "pyvista.UnstructuredGrid", path: Path) -> Path:
    """Replace what was saved under this name, and return the file to open. Collective."""
    folder, stem = path.parent, _stem(path, _FORMATS)
    piece = f"{stem}-{comm.rank}.vtu" if comm.size > 1 else f"{stem}.vtu"
    names = [name for name in comm.allgather(piece if grid.n_cells else None) if name]
    index = [f"{stem}.pvtu"] if comm.size > 1 else []
    with staging(comm, folder) as stage:
        with fail_together(comm):
            if grid.n_cells:
                _write_sealed(stage / piece, stem, _piece_xml(grid, folder / piece))
            if index and piece == names[0]:
                _write_sealed(stage / index[0], stem, _index_xml(grid, names))
        names += index
        on_root(comm, lambda: publish(stage, names, _earlier(folder / names[-1], stem)))
    return folder / names[-1]


def save_image(comm: MPI.Comm, image: Callable[[], "pyvista.ImageData"], path: Path) -> Path:
    """Write the image that rank 0 makes, and return the file to open. Collective."""
    target = path.parent / f"{_stem(path, (*_FORMATS, '.vti'))}.vti"

    def write() -> None:
        from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

        write_whole(target, _xml(vtkXMLImageDataWriter(), image(), target))

    on_root(comm, write)
    return target


def is_named_after(stem: str, name: str) -> bool:
    """Whether a save under ``stem`` can write this file, on some number of ranks."""
    return re.fullmatch(rf"{re.escape(stem)}(\.pvtu|(-\d+)?\.vtu)", name) is not None


def with_pieces(path: Path) -> list[str]:
    """The name of a file and, if it is an index, those of its pieces."""
    with suppress(OSError, ElementTree.ParseError):
        if path.suffix == ".pvtu" and path.is_file():
            pieces = ElementTree.parse(path).iter("Piece")
            return [path.name, *(piece.get("Source", "") for piece in pieces)]
    return [path.name]


def _stem(path: Path, formats: tuple[str, ...]) -> str:
    if path.name in ("", ".."):
        raise InputError(f"'{path}' names no file to save to")
    return path.stem if path.suffix.lower() in formats else path.name


def _earlier(target: Path, stem: str) -> Earlier:
    folder = target.parent
    stems = {
        name: _saved_under(folder / name) for name in names_in(folder) if is_named_after(stem, name)
    }
    return Earlier(
        ours=[name for name in stems if stems[name] == stem],
        replaceable=with_pieces(target),
        lookalikes=[name for name in stems if stems[name] is None],
    )


def _write_sealed(path: Path, stem: str, content: bytes) -> None:
    write_whole(path, content, _seal(content, path.name, stem))


def _saved_under(path: Path) -> str | None:
    """The name that an unchanged file was saved under: u-1.vtu may be of "u", or of "u-1"."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            whole = path.read_bytes()
            content = memoryview(whole)[: whole.rfind(b"<!--")]
            for stem in (path.stem, path.stem.rpartition("-")[0]):
                if whole[len(content) :] == _seal(content, path.name, stem):
                    return stem
    return None


def _seal(content: bytes | memoryview, name: str, stem: str) -> bytes:
    hashed = hashlib.sha256(content)
    hashed.update(f"{stem}/{name}".encode(errors="surrogateescape"))
    return f"<!-- gmsfem-dolfinx {hashed.hexdigest()} -->\n".encode()


def _piece_xml(grid: "pyvista.UnstructuredGrid", path: Path) -> bytes:
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    return _xml(vtkXMLUnstructuredGridWriter(), grid, path)


def _xml(writer: Any, data: "pyvista.DataSet", path: Path) -> bytes:
    """Made in memory: on a full disk, VTK's writer reports nothing or aborts the process."""
    writer.SetInputData(data)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    content = writer.GetOutputString().encode() if writer.Write() else b""
    if not content.endswith(b"</VTKFile>\n"):
        raise InputError(f"{path} cannot be written: VTK did not finish it. Is memory short?")
    return content


def _index_xml(grid: "pyvista.UnstructuredGrid", pieces: list[str]) -> bytes:
    root = ElementTree.Element("VTKFile", type="PUnstructuredGrid", version="0.1")
    body = ElementTree.SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    sections = {
        "PPoints": {"Points": grid.points},
        "PPointData": grid.point_data,
        "PCellData": grid.cell_data,
    }
    for tag, arrays in sections.items():
        section = ElementTree.SubElement(body, tag)
        for name, array in arrays.items():
            width = str(array.shape[1] if array.ndim > 1 else 1)
            attributes = {"type": "Float64", "Name": name, "NumberOfComponents": width}
            ElementTree.SubElement(section, "PDataArray", attributes)
    for piece in pieces:
        ElementTree.SubElement(body, "Piece", Source=piece)
    return ElementTree.tostring(root, xml_declaration=True) + b"\n"
