"""The solids, or the plane faces, of a STEP file, meshed by gmsh."""

import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.gmsh_session import gmsh_session
from gmsfem_dolfinx.geometry.meshes.gmsh_input import read_model
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part
from gmsfem_dolfinx.geometry.meshes.plain_copy import plain_copy
from gmsfem_dolfinx.geometry.sides import NOISE
from gmsfem_dolfinx.text import read_text

_CELLS_PER_CIRCLE = 12


def read_step(path: Path, mesh_size: float) -> tuple[np.ndarray, list[Part]]:
    text = read_text(path).lstrip()
    if not text.startswith("ISO-10303-21"):
        raise InputError("it is no STEP file: it does not start with ISO-10303-21")
    if "END-ISO-10303-21" not in text:
        raise InputError("it is cut short. Save it again.")
    options = {"Mesh.MeshSizeMax": mesh_size, "Mesh.MeshSizeFromCurvature": _CELLS_PER_CIRCLE}
    with plain_copy(text, ".step") as copy, gmsh_session(options) as gmsh:
        model = gmsh.model
        with _complaints() as complaints:
            try:
                model.occ.importShapes(str(copy), format="step")
            except Exception:
                complaints.append("ERR")
        if any("ERR" in line for line in complaints):
            raise InputError("it is damaged: its shapes cannot be read")
        model.occ.synchronize()
        dim = model.getDimension()
        if dim < 2:
            raise InputError("it holds no solid or face")
        _group(model, dim)
        points, parts = read_model(model)
    if dim == 2 and np.ptp(points[:, 2]) > NOISE * np.ptp(points, axis=0).max():
        raise InputError("it has faces but no solid, and they lie in no plane z = constant")
    return points, parts


def _group(model: Any, dim: int) -> None:
    """Join the bodies where they touch. Each keeps its number and name, and each face gets one."""
    bodies = model.getEntities(dim)
    names = [model.getEntityName(*body).rpartition("/")[2].strip() for body in bodies]
    pieces = model.occ.fragment(bodies, [])[1] if len(bodies) > 1 else [bodies]
    model.occ.synchronize()
    named: dict[str, list[int]] = defaultdict(list)
    for (_, number), name, own in zip(bodies, names, pieces, strict=True):
        model.addPhysicalGroup(dim, [tag for _, tag in own], number)
        named[name] += [tag for _, tag in own]
    for name, tags in named.items():
        if name and not name.startswith("Open CASCADE"):
            model.addPhysicalGroup(dim, tags, name=name)
    for _, face in model.getEntities(dim - 1):
        model.addPhysicalGroup(dim - 1, [face], face)


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect what OpenCASCADE prints, which is its only word about entities that it skips."""
    lines: list[str] = []
    sys.stdout.flush()
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        kept = os.dup(1)
        os.dup2(log.fileno(), 1)
        try:
            yield lines
        finally:
            os.dup2(kept, 1)
            os.close(kept)
        log.seek(0)
        lines += log
