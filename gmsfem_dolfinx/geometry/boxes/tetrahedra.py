"""Meshing a perforated 3D box as one OpenCASCADE solid."""

import itertools
from typing import Any

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.matching import require_matching
from gmsfem_dolfinx.geometry.boxes.periodic_faces import mesh_surface
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse
from gmsfem_dolfinx.geometry.boxes.sizing import SEGMENTS_PER_TURN, SizeField
from gmsfem_dolfinx.geometry.gmsh_session import gmsh_session

_TETRAHEDRON = 4  # gmsh's element type.
# OpenCASCADE fails on surfaces that touch, so radii are made smaller by this fraction of a cell.
# Its rarer failures depend on where a seam lies, so each attempt also turns the spheres anew.
_SHRINKAGES = (1e-4, 3e-4, 1e-3, 3e-3)
_MAGNIFICATION = 1024.0  # Keeps the smallest hole far above OpenCASCADE's fixed tolerance of 1e-7.


def mesh_tetrahedra(
    box: np.ndarray, holes: list[Ellipse], mesh_size: float, periodic: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """The points and tetrahedra of the whole mesh, and the volume that it stands for."""
    centers = _MAGNIFICATION * np.reshape([hole.center for hole in holes], (-1, 3))
    radii = _MAGNIFICATION * np.reshape([hole.radii for hole in holes], (-1, 3))
    size = _size_field(centers, radii, _MAGNIFICATION * mesh_size)
    options = {
        "Mesh.MeshSizeMax": size.largest,
        "Mesh.MeshSizeFromCurvature": SEGMENTS_PER_TURN,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        # The curvature at an ellipsoid's pole is noise, which gmsh would follow for minutes.
        "Mesh.MeshSizeMin": radii.min(initial=size.largest) / 20,
        "Mesh.LcIntegrationPrecision": 1e-4,
    }
    if periodic:
        options["Mesh.Renumber"] = 0  # The nodes of the sides are known by their tags.

    def size_on(axes: list[int]) -> SizeField:
        crossing = ((centers / radii)[:, axes] ** 2).sum(axis=1) < 1
        return _size_field(centers[crossing], radii[crossing], size.largest)

    for attempt, shrinkage in enumerate(_SHRINKAGES):
        shrunk = radii - shrinkage * np.minimum(radii, size.largest)
        try:
            with gmsh_session(options) as gmsh:
                _cut(gmsh.model.occ, _MAGNIFICATION * box, centers, shrunk, attempt)
                size.impose(gmsh.model, gmsh.model.occ, _MAGNIFICATION * box)
                if periodic:
                    period = _MAGNIFICATION * box[1]
                    points, cells = _fill(gmsh.model, mesh_surface(gmsh.model, period, size_on))
                    require_matching(points, cells, period)
                else:
                    points, cells = _fill(gmsh.model, {})
                volume = _volume(gmsh.model, (radii - shrunk).sum() / max(radii.size, 1))
                return points / _MAGNIFICATION, cells, volume / _MAGNIFICATION**3
        except InputError as error:
            failure = error
    raise InputError(f"{failure}. Move apart holes that barely touch, or change mesh_size")


def _size_field(centers: np.ndarray, radii: np.ndarray, mesh_size: float) -> SizeField:
    directions = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if any(step)])
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    sources = centers[:, None] + radii[:, None] * directions
    sizes = 2 * np.pi / SEGMENTS_PER_TURN * radii.min(axis=1)
    return SizeField(mesh_size, sources.reshape(-1, 3), sizes.repeat(len(directions)))


def _cut(occ: Any, box: np.ndarray, centers: np.ndarray, radii: np.ndarray, attempt: int) -> None:
    solid = [(3, occ.addBox(*box[0], *(box[1] - box[0])))]
    tools = []
    for center, semi_axes in zip(centers, radii, strict=True):
        tool = [(3, occ.addSphere(*center, semi_axes[0]))]
        # Poles and seams are kept off the axes, where regular arrays have their contacts.
        occ.rotate(tool, *center, 1, np.sqrt(2), np.sqrt(3), 1 + attempt)
        if np.ptp(semi_axes) > 0:
            occ.dilate(tool, *center, *(semi_axes / semi_axes[0]))
        tools += tool
    if tools:
        occ.cut(solid, tools)


def _volume(model: Any, margin: float) -> float:
    """That of the solid, less the layer that it gained when the holes shrank by ``margin``."""
    curved = [face for face in model.getEntities(2) if model.getType(*face) != "Plane"]
    solid = sum(model.occ.getMass(*part) for part in model.getEntities(3))
    return solid - margin * sum(model.occ.getMass(*face) for face in curved)


def _fill(model: Any, exact: dict[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The points and tetrahedra, with the nodes of some tags at their ``exact`` places."""
    model.mesh.generate(3)
    if not all(model.mesh.getElementTypes(*volume).size for volume in model.getEntities(3)):
        raise InputError("gmsh left a part of the box without cells")
    tags, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    used, cells = np.unique(model.mesh.getElementsByType(_TETRAHEDRON)[1], return_inverse=True)
    order = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]]
    points[np.searchsorted(used, list(exact))] = np.reshape(list(exact.values()), (-1, 3))
    return points, cells.reshape(-1, 4)
