"""Meshes that gmsh reads or makes: .msh files, .geo scripts and live models."""

import codecs
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.gmsh_session import gmsh_session, import_gmsh, silent_gmsh
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part
from gmsfem_dolfinx.memory import require_memory

_MESHING_BYTES_PER_CELL = 1000
_CELLS_PER_CUBE = {2: 2.3, 3: 4.7}  # What gmsh puts in a square or cube of the mesh size.
_LONGEST_EDGE = 1.5  # Roughly, in mesh sizes.
# On a boundary that crosses itself, gmsh's default of ten ever finer retries runs for hours.
FEW_RETRIES = {"Mesh.MaxRetries": 2}


def read_msh(path: Path) -> tuple[np.ndarray, list[Part]]:
    content = _content(path)
    header = re.search(rb"\$MeshFormat\s+(\d)\S*\s+(\d)", content[:100_000])
    if header is None:
        raise InputError("it is not a gmsh mesh: there is no $MeshFormat line")
    if b"$EndElements" not in content or not re.search(rb"\$End\w+\W*$", content[-1000:]):
        raise InputError("it is cut short or holds no elements. Save it again.")
    # Format 2 tags each element, and gmsh would spread that tag over the element's whole entity.
    by_element, binary = header[1] == b"2", header[2] == b"1"
    options = {"Mesh.SwitchElementTags": by_element, "Mesh.PartitionConvertMsh2": 0}
    with tempfile.TemporaryDirectory() as folder, gmsh_session(options) as gmsh:
        # gmsh runs as a script any file that starts otherwise, and any NAME.opt beside it.
        copy = Path(folder, "mesh.msh")
        content = content[header.start() :]
        copy.write_bytes(content if binary else re.sub(rb"\r\n?", b"\n", content))
        del content
        others = set(gmsh.view.getTags())
        try:
            gmsh.merge(str(copy))
        except Exception as error:
            raise InputError(
                f"it is damaged ({str(error).replace(str(copy), path.name)})"
            ) from None
        return _extract(gmsh.model, by_element, _element_data(gmsh, others))


def read_geo(path: Path, mesh_size: float | None) -> tuple[np.ndarray, list[Part]]:
    # For gmsh, a carriage return alone would not end a comment.
    script = re.sub(rb"\r(?!\n)", b"\n", _content(path))
    if re.search(rb"\bExit\b", re.sub(rb'(?s)"[^"]*"|//[^\n]*|/\*.*?\*/', b"", script)):
        raise InputError("its Exit command would end this program. Remove it.")
    with gmsh_session(FEW_RETRIES) as gmsh:
        if script == path.read_bytes() and script.endswith(b"\n"):
            _run_script(gmsh, path)
        else:
            # gmsh silently drops commands from a last line that has no end. The mended copy goes
            # beside the script, to find the files that it includes.
            folder = path.parent if os.access(path.parent, os.W_OK) else None
            with tempfile.NamedTemporaryFile(suffix=".geo", dir=folder, buffering=0) as copy:
                copy.write(script + b"\n")
                _run_script(gmsh, Path(copy.name))
        points, parts = read_model(gmsh.model) if mesh_size is None else _limited(gmsh, mesh_size)
        # gmsh applies this factor only as it saves.
        return points * gmsh.option.getNumber("Mesh.ScalingFactor"), parts


def read_model(model: Any) -> tuple[np.ndarray, list[Part]]:
    gmsh = import_gmsh()
    if not hasattr(model, "getPhysicalGroups") or not gmsh.isInitialized():
        raise InputError("from_gmsh needs gmsh.model, after gmsh.initialize() on rank 0")
    with silent_gmsh(FEW_RETRIES):
        dim = model.getDimension()
        if dim < 2:
            raise InputError("the gmsh model has no surface or volume. Add one, and synchronize.")
        if not len(model.mesh.getElementTypes(dim)):
            _require_memory_for_model(gmsh, dim)
            model.mesh.generate(dim)
        empty = [
            e for _, e in model.getEntities(dim) if not len(model.mesh.getElementTypes(dim, e))
        ]
        if empty and not model.getNumberOfPartitions():
            raise InputError(
                f"gmsh made no cells in {('surface', 'volume')[dim - 2]} {empty[0]}. "
                "Check that its boundary is closed and does not cross itself."
            )
        return _extract(model)


def _content(path: Path) -> bytes:
    """A file's bytes, as plain UTF-8 if a byte-order mark says that they are something else."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def _run_script(gmsh: Any, path: Path) -> None:
    # An exception inside gmsh's parser leaves it broken for good, so errors are only logged.
    with silent_gmsh({"General.AbortOnError": 0, "General.Verbosity": 1}):
        gmsh.logger.start()
        try:
            gmsh.parser.parse(str(path))  # Unlike merge, this runs no NAME.geo.opt.
            errors = [line for line in gmsh.logger.get() if line.startswith("Error")]
        finally:
            gmsh.logger.stop()
    if errors:
        raise InputError(errors[0].removeprefix("Error: ").removeprefix(f"'{path}', "))
    gmsh.model.occ.synchronize()
    gmsh.model.geo.synchronize()


def _limited(gmsh: Any, size: float) -> tuple[np.ndarray, list[Part]]:
    """A script's model, meshed no coarser than ``size``, nor than the script has it."""
    mesh, option = gmsh.model.mesh, gmsh.option
    cells = mesh.getElements(gmsh.model.getDimension())[1]
    edges = [mesh.getElementQualities(tags, "maxEdge").max() for tags in cells]
    # A script may have refined its own mesh, which meshing again undoes.
    own = [read_model(gmsh.model)] if max(edges, default=np.inf) <= _LONGEST_EDGE * size else []
    mesh.clear()
    # gmsh applies the factor after the limit.
    limit = size / max(option.getNumber("Mesh.MeshSizeFactor"), 1)
    option.setNumber("Mesh.MeshSizeMax", min(limit, option.getNumber("Mesh.MeshSizeMax")))
    meshes = [read_model(gmsh.model), *own]
    return max(meshes, key=lambda read: sum(len(part.corners) for part in read[1]))


def _require_memory_for_model(gmsh: Any, dim: int) -> None:
    size = gmsh.option.getNumber("Mesh.MeshSizeMax")
    at_points = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    if len(at_points) and at_points.all() and gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
        size = min(size, at_points.max())
    size *= gmsh.option.getNumber("Mesh.MeshSizeFactor")
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    require_memory_to_mesh(np.sort(high - low)[-dim:], size)


def require_memory_to_mesh(lengths: np.ndarray, size: float) -> None:
    """Refuse a box of these lengths that would have too many cells."""
    with np.errstate(over="ignore"):
        cells = _CELLS_PER_CUBE[len(lengths)] * np.prod(lengths / size)
    what = f"meshing the bounding box with {cells:.3g} cells of size {size:g}"
    require_memory(MPI.COMM_SELF, cells * _MESHING_BYTES_PER_CELL, what, "Use a larger mesh_size")


def _element_data(gmsh: Any, others: set[int]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By name, the sorted tags and the values of each new view that has a number an element."""
    data = {}
    for view in sorted(set(gmsh.view.getTags()) - others):
        try:
            kind, tags, values, _, width = gmsh.view.getHomogeneousModelData(view, 0)
        except Exception:  # A view of another sort, or one without a first step.
            continue
        if kind == "ElementData" and width == 1 and len(tags):
            name = gmsh.option.getString(f"View[{gmsh.view.getIndex(view)}].Name")
            data[name] = np.sort(tags), values[np.argsort(tags)]
    return data


def _values_of(elements: np.ndarray, tags: np.ndarray, values: np.ndarray) -> np.ndarray:
    places = np.searchsorted(tags, elements).clip(max=len(tags) - 1)
    return np.where(tags[places] == elements, values[places], np.nan)


def _extract(
    model: Any,
    entities_are_groups: bool = False,
    data: Mapping[str, tuple[np.ndarray, np.ndarray]] = MappingProxyType({}),
) -> tuple[np.ndarray, list[Part]]:
    node_tags, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(node_tags)
    node_tags = node_tags[order]
    groups = _groups_by_entity(model, entities_are_groups)
    parts = []
    for dim, entity in model.getEntities():
        for kind, elements, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            _, _, degree, node_count, _, corner_count = model.mesh.getElementProperties(kind)
            corners = np.searchsorted(node_tags, nodes.reshape(-1, node_count)[:, :corner_count])
            arrays = {name: _values_of(elements, *view) for name, view in data.items()}
            parts.append(Part(dim, corners, groups[dim, entity], degree > 1, arrays))
    return coordinates.reshape(-1, 3)[order], parts


def _groups_by_entity(
    model: Any, entities_are_groups: bool
) -> dict[tuple[int, int], tuple[str, ...]]:
    """The names and numbers of each entity's groups. Where the two clash, the name wins."""
    numbers = {
        (dim, entity): [entity]
        if entities_are_groups
        else model.getPhysicalGroupsForEntity(dim, entity)
        for dim, entity in model.getEntities()
    }
    groups = {(dim, abs(n)) for (dim, _), held in numbers.items() for n in held}
    names = {group: model.getPhysicalName(*group) for group in groups}
    # Format 2 also writes 0 for no group, as it does for everything once it saves all points.
    saved_all = any(dim == 0 for dim, _ in groups) and not any(n for _, n in groups)
    if entities_are_groups and saved_all and not any(names.values()):
        return dict.fromkeys(numbers, ())
    taken = {(dim, name) for (dim, _), name in names.items()}
    return {
        (dim, entity): tuple(
            label
            for number in map(abs, held)
            for label in (names[dim, number], "" if (dim, str(number)) in taken else str(number))
            if label
        )
        for (dim, entity), held in numbers.items()
    }
