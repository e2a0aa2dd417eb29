"""The inside of a closed STL surface, meshed by gmsh."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.gmsh_session import gmsh_session
from gmsfem_dolfinx.geometry.meshes.gmsh_input import (
    FEW_RETRIES,
    read_model,
    require_memory_to_mesh,
)
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part, simplex_keys
from gmsfem_dolfinx.geometry.meshes.meshio_input import parsed
from gmsfem_dolfinx.geometry.meshes.plain_copy import plain_copy
from gmsfem_dolfinx.geometry.pieces import components
from gmsfem_dolfinx.geometry.simplices import position, signed_volumes
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.text import read_text

_SHARP = np.radians(40)  # Creases and corners beyond this stay.
_NOTABLE_CHANGE = 0.01
_NO_STL = "it is cut short, damaged, or no STL file"


def read_stl(path: Path, mesh_size: float) -> tuple[np.ndarray, list[Part]]:
    points, triangles = _surface(path)
    shell_of = _shells(points, triangles)
    # gmsh's tolerances are absolute. A power of two scales without round-off.
    low, scale = points.min(axis=0), 2.0 ** np.round(np.log2(np.ptp(points, axis=0).max()))
    points = (points - low) / scale
    shells = [points[triangles[shell_of == shell]] for shell in range(shell_of.max() + 1)]
    around = _enclosing(shells)
    require_memory_to_mesh(np.ptp(points, axis=0) * scale, mesh_size)

    def filled(add_surfaces: Callable[..., dict[int, list[int]]]) -> tuple[np.ndarray, list[Part]]:
        with gmsh_session(FEW_RETRIES | {"Mesh.MeshSizeMax": mesh_size / scale}) as gmsh:
            _add_bodies(gmsh.model, add_surfaces(gmsh.model, points, triangles, shell_of), around)
            return read_model(gmsh.model)

    try:
        meshed, parts = filled(_add_patches)
    except InputError:
        meshed, parts = filled(_add_triangles)
        notice(
            MPI.COMM_SELF,
            "gmsh cannot mesh the STL surface anew, so its own triangles bound the cells, and "
            "mesh_size holds only inside.",
        )
    enclosed = sum(
        (-1) ** len(outer) * abs(np.linalg.det(shell - shell[0, 0]).sum()) / 6
        for shell, outer in zip(shells, around, strict=True)
    )
    volume = sum(abs(signed_volumes(meshed, part.corners)).sum() for part in parts if part.dim == 3)
    if abs(volume - enclosed) > _NOTABLE_CHANGE * enclosed:
        notice(
            MPI.COMM_SELF,
            f"Meshing took the STL surface's volume from {enclosed * scale**3:.4g} to "
            f"{volume * scale**3:.4g}. Lower mesh_size to keep it.",
        )
    return low + scale * meshed, parts


def _surface(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points, and the triangles that have three."""
    with path.open("rb") as file:
        count = int.from_bytes(file.read(84)[80:], "little")
    if path.stat().st_size == 84 + 50 * count:
        mesh = parsed("stl", str(path))
    else:
        try:
            text = read_text(path)
        except InputError:
            raise InputError(_NO_STL) from None
        if "endsolid" not in text[-1000:].lower():
            raise InputError(_NO_STL)
        with plain_copy(re.sub(r"\n\s*\n", "\n", text.lower().lstrip()), ".stl") as copy:
            mesh = parsed("stl", str(copy))
    corners = mesh.points[mesh.cells[0].data].astype(float) + 0.0
    if not np.isfinite(corners).all():
        raise InputError("it has a vertex with a NaN or infinite coordinate")
    points, numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    triangles = numbers.reshape(-1, 3)
    return points, triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


def _shells(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The number of each triangle's closed surface."""
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    keys = simplex_keys(edges)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    if len(rim := first[counts == 1]):
        raise InputError(
            f"its surface is open, and so encloses no volume: {len(rim)} edges have only one "
            f"triangle, such as that at {position(points, edges[rim[0]])}. Close it."
        )
    if len(forks := first[counts > 2]):
        raise InputError(
            f"more than two triangles share the edge at {position(points, edges[forks[0]])}. "
            "Unite the bodies that touch there, and remove double triangles."
        )
    one, other = keys.argsort().reshape(-1, 2).T
    if len(flipped := one[edges[one, 0] == edges[other, 0]]):
        raise InputError(
            f"the triangles at {position(points, edges[flipped[0]])} face opposite ways. "
            "Make the surface's normals consistent."
        )
    return components(len(triangles), one // 3, other // 3)[1]


def _enclosing(shells: list[np.ndarray]) -> list[list[int]]:
    """For each shell, given by its triangles' corners, the others that it lies within."""
    lows, highs = (np.array([end(s, axis=(0, 1)) for s in shells]) for end in (np.min, np.max))
    return [
        [
            other
            for other in np.flatnonzero(((lows <= low) & (high <= highs)).all(axis=1)).tolist()
            if other != own and abs(_solid_angle(shells[other] - shell[0].mean(0))) > 2 * np.pi
        ]
        for own, (shell, low, high) in enumerate(zip(shells, lows, highs, strict=True))
    ]


def _solid_angle(corners: np.ndarray) -> float:
    """That of triangles as seen from the origin: 4π from inside a shell, and 0 from outside."""
    rays = corners / np.linalg.norm(corners, axis=2, keepdims=True)
    cosines = (rays * np.roll(rays, 1, axis=1)).sum(axis=(1, 2))
    return 2 * float(np.arctan2(np.linalg.det(rays), 1 + cosines).sum())


def _add_patches(
    model: Any, points: np.ndarray, triangles: np.ndarray, shell_of: np.ndarray
) -> dict[int, list[int]]:
    """By shell, smooth surfaces that gmsh will mesh anew."""
    _add_triangles(model, points, triangles, np.zeros_like(shell_of))
    if np.bincount(shell_of).min() <= 4:  # gmsh would try for ever to halve a tetrahedron.
        model.mesh.refine()
    model.mesh.classifySurfaces(_SHARP, True, True, _SHARP)
    centres, patches = KDTree(points[triangles].mean(axis=1)), defaultdict(list)
    for _, patch in model.getEntities(2):
        if len(own := model.mesh.getBarycenters(2, patch, False, True)):
            patches[shell_of[centres.query(own[:3])[1]]].append(patch)
    model.mesh.createGeometry()
    return patches


def _add_triangles(
    model: Any, points: np.ndarray, triangles: np.ndarray, shell_of: np.ndarray
) -> dict[int, list[int]]:
    """By shell, one surface that keeps its triangles."""
    surfaces = {shell: [model.addDiscreteEntity(2)] for shell in range(shell_of.max() + 1)}
    model.mesh.addNodes(2, surfaces[0][0], np.arange(len(points)) + 1, points.ravel())
    for shell, (surface,) in surfaces.items():
        own = np.flatnonzero(shell_of == shell)
        model.mesh.addElementsByType(surface, 2, own + 1, triangles[own].ravel() + 1)
    model.mesh.reclassifyNodes()
    return surfaces


def _add_bodies(model: Any, surfaces: dict[int, list[int]], around: list[list[int]]) -> None:
    """A volume for each shell that lies within an even number of others, less its cavities."""
    loops = [model.geo.addSurfaceLoop(surfaces[shell]) for shell in range(len(around))]
    for shell, outer in enumerate(around):
        if len(outer) % 2 == 0:
            cavities = [k for k, its in enumerate(around) if set(its) == {shell, *outer}]
            model.geo.addVolume([loops[k] for k in (shell, *cavities)])
    model.geo.synchronize()
