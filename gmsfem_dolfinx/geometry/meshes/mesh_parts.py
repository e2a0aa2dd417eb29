"""The elements that a file or a model lists, made into one clean mesh."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.cells import LOOP_ORDER, check_cells, entity_corners
from gmsfem_dolfinx.geometry.joints import check_folds, check_joints
from gmsfem_dolfinx.geometry.sides import NOISE
from gmsfem_dolfinx.geometry.simplices import position, split
from gmsfem_dolfinx.geometry.whole_mesh import WholeMesh

_TAG_THE_CELLS = "gmsh saves only physical groups, so put the {} in one or set Mesh.SaveAll = 1."


@dataclass(frozen=True)
class Part:
    """Elements of one shape, by their corners, that belong to the same groups.

    An element may be listed in several parts.

    Attributes:
        curved: Whether the elements had further nodes.
        arrays: By name, a number for each element.
        is_node_set: Whether these points stand for the boundary that they span, if there is one.
    """

    dim: int
    corners: np.ndarray
    groups: tuple[str, ...] = ()
    curved: bool = False
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    is_node_set: bool = False


def node_set(nodes: np.ndarray, *names: str) -> Part:
    return Part(0, np.asarray(nodes, np.int64).reshape(-1, 1), names, is_node_set=True)


def assemble(points: np.ndarray, parts: list[Part], native: bool = False) -> WholeMesh:
    """The mesh of the parts of highest dimension, with all others as groups in it.

    Its cells are simplices, unless ``native`` keeps quadrilaterals or hexahedra whole.
    """
    parts = [part for part in parts if len(part.corners)]
    dim = max((part.dim for part in parts), default=0)
    if dim < 2:
        raise InputError(f"the mesh has no 2D or 3D cells. {_TAG_THE_CELLS.format('surfaces')}")
    if any(part.corners.min() < 0 or part.corners.max() >= len(points) for part in parts):
        raise InputError("the mesh has an element whose node does not exist")
    cell_parts = [part for part in parts if part.dim == dim]
    facet_parts = [part for part in parts if part.dim == dim - 1 and part.groups]
    used = np.zeros(len(points), dtype=bool)
    for part in cell_parts:
        used[part.corners] = True
    _check_flat(points[used], dim)
    points = np.array(points[:, :dim], dtype=np.float64)
    uncut = native and _are_tensor_cells(cell_parts, facet_parts)

    listed, cell_groups, arrays = _elements(points, cell_parts, dim, uncut)
    _, first, cell_of = np.unique(simplex_keys(listed), return_index=True, return_inverse=True)
    cells = listed[first]
    whole = WholeMesh(points[used], (used.cumsum() - 1)[cells])
    whole.notices = _conversions(cell_parts, uncut)
    check_cells(whole.points, whole.cells)
    whole.cell_groups = {name: cell_of[members] for name, members in cell_groups.items()}
    for name, places, values in arrays:
        whole.cell_arrays.setdefault(name, np.full(len(cells), np.nan))[cell_of[places]] = values

    tagged, facet_groups, _ = _elements(points, facet_parts, dim - 1, uncut)
    facet_of, outer = _find_facets(points, cells, tagged)
    found = _found_groups(whole, facet_groups, facet_of, "facets")
    whole.facet_groups = {name: members for name, members in found.items() if len(members)}
    node_sets = [part for part in parts if part.is_node_set]
    parts = [part for part in parts if not part.is_node_set]
    parts += _place_node_sets(whole, node_sets, used, outer)
    for thin in range(dim - 1):
        if thin_parts := [part for part in parts if part.dim == thin and part.groups]:
            whole.thin_groups[thin] = _thin_groups(whole, points, cells, thin_parts)
    whole.notices += _untagged_cells(whole) + check_joints(whole.points, whole.cells, outer)
    if dim == 3 and not uncut and any(part.corners.shape[1] > 4 for part in cell_parts):
        whole.recut = partial(_recut, cell_parts + facet_parts + node_sets, used)
    return whole


def _are_tensor_cells(cell_parts: list[Part], facet_parts: list[Part]) -> bool:
    """Whether all are quadrilaterals or hexahedra. If not, all must be simplices."""
    if all(part.corners.shape[1] == part.dim + 1 for part in cell_parts):
        return False
    if any(part.corners.shape[1] != 2**part.dim for part in cell_parts + facet_parts):
        raise InputError(
            "cells = 'native' needs cells of one shape, with facets to match: triangles, "
            "quadrilaterals, tetrahedra or hexahedra. Leave it out to cut the mesh into simplices."
        )
    return True


def _place_node_sets(
    whole: WholeMesh, node_sets: list[Part], used: np.ndarray, outer: np.ndarray
) -> list[Part]:
    """Make a facet group of each set that boundary facets cover, and return the rest as points."""
    nodes_by_name = defaultdict(list)
    for part in node_sets:
        for name in part.groups:
            nodes_by_name[name].append(part.corners.ravel())
    rest, vertices = [], whole.facet_vertices(outer)
    for name in [name for name in nodes_by_name if name not in whole.facet_groups]:
        listed = np.zeros(len(used), dtype=bool)
        listed[np.concatenate(nodes_by_name[name])] = True
        held = listed[used]  # Without the middle nodes of curved cells.
        spanned = held[vertices].all(axis=1)
        if spanned.any() and len(np.unique(vertices[spanned])) == held.sum():
            whole.facet_groups[name] = outer[spanned]
        else:
            rest.append(Part(0, np.argwhere(listed & used if held.any() else listed), (name,)))
    return rest


def _recut(parts: list[Part], used: np.ndarray, points: np.ndarray, order: np.ndarray) -> WholeMesh:
    numbers = np.full(len(used), -1)
    numbers[used] = order.argsort()
    on_mesh = [part.corners[used[part.corners].all(axis=1)] for part in parts]
    renumbered = [replace(p, corners=numbers[c]) for p, c in zip(parts, on_mesh, strict=True)]
    return assemble(points[order], renumbered)


def _found_groups(
    whole: WholeMesh, groups: dict[str, np.ndarray], numbers: np.ndarray, what: str
) -> dict[str, np.ndarray]:
    """Each group's entity numbers, with a notice of the elements that have none."""
    found = {name: numbers[members] for name, members in groups.items()}
    if names := [name for name, members in found.items() if (members < 0).any()]:
        count = len(np.unique(np.concatenate([groups[name][found[name] < 0] for name in names])))
        whole.notices.append(
            f"Left out {count} elements of the groups {', '.join(names)}: "
            f"they are not {what} of any cell."
        )
    return {name: members[members >= 0] for name, members in found.items()}


def _thin_groups(
    whole: WholeMesh, points: np.ndarray, cells: np.ndarray, parts: list[Part]
) -> dict[str, np.ndarray]:
    """The groups of points, or of lines in 3D. One that is wholly off the mesh is empty."""
    dim = parts[0].dim
    wanted, groups, _ = _elements(points, parts, dim, False)
    own = entity_corners(points.shape[1], cells.shape[1], dim)
    near = np.flatnonzero(np.isin(cells, wanted).sum(axis=1) > dim)
    listed = cells[near][:, own].reshape(-1, dim + 1)
    keys = simplex_keys(np.concatenate([listed, wanted]))
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    numbers = np.append(near[:, None] * len(own) + np.arange(len(own)), np.full(len(wanted), -1))
    numbers = numbers[first[kind[len(listed) :]]]
    on_mesh = {name: members for name, members in groups.items() if numbers[members].max() >= 0}
    found = _found_groups(whole, on_mesh, numbers, ("vertices", "edges")[dim])
    return {name: found.get(name, numbers[:0]) for name in groups}


def _check_flat(points: np.ndarray, dim: int) -> None:
    if points.shape[1] < dim:
        raise InputError(f"the mesh has {dim}D cells but {points.shape[1]} coordinates a node")
    if points.shape[1] > dim and np.isfinite(points).all():
        extent = np.ptp(points, axis=0)
        if extent[2] > NOISE * extent.max() + 8 * np.spacing(abs(points[:, 2]).max()):
            raise InputError(
                "the mesh is a surface that does not lie in a plane z = constant. Turn a 2D mesh "
                f"into the x-y plane. For a 3D one, {_TAG_THE_CELLS.format('volumes')}"
            )


def _elements(
    points: np.ndarray, parts: list[Part], dim: int, uncut: bool
) -> tuple[np.ndarray, dict[str, np.ndarray], list[tuple[str, slice, np.ndarray]]]:
    """The simplices or ``uncut`` elements of all parts in a row; the places of each group's among
    them; and for each array of a part its name, places and values."""
    arrays, width = [], 2**dim if uncut else dim + 1
    elements, groups, start = [np.empty((0, width), np.int64)], defaultdict(list), 0
    for part in parts:
        corners = part.corners.astype(np.int64)
        if uncut:
            cut, parents = corners[:, LOOP_ORDER[:width]], np.arange(len(corners))
        else:
            cut, parents = split(points, corners, dim)
        elements.append(cut)
        for name in part.groups:
            groups[name].append(start + np.arange(len(cut)))
        places = slice(start, start + len(cut))
        arrays += [(name, places, values[parents]) for name, values in part.arrays.items()]
        start += len(cut)
    members = {name: np.concatenate(runs) for name, runs in groups.items()}
    return np.concatenate(elements), members, arrays


def simplex_keys(simplices: np.ndarray) -> np.ndarray:
    """One integer a simplex, the same for those with the same vertices."""
    keys, base = np.zeros(len(simplices), np.int64), int(simplices.max()) + 1
    for column in np.sort(simplices, axis=1).T:
        if (int(keys.max()) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def _find_facets(
    points: np.ndarray, cells: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Facet numbers, as in ``WholeMesh``: each wanted element's or -1, and the boundary's."""
    own = entity_corners(points.shape[1], cells.shape[1], points.shape[1] - 1)
    facets = cells[:, own].reshape(-1, own.shape[1])
    keys, wanted_keys = np.split(simplex_keys(np.concatenate([facets, wanted])), [len(facets)])
    order = np.argsort(keys)
    keys = keys[order]
    crowded = order[2:][keys[2:] == keys[:-2]]
    if len(crowded):
        where = position(points, facets[crowded[0]])
        raise InputError(
            f"cells overlap: more than two share the facet at {where}. "
            "Mesh each region once; in gmsh, cut inner regions out of the outer one."
        )
    twins = np.flatnonzero(keys[1:] == keys[:-1])
    check_folds(points, cells, order[twins], order[twins + 1])
    outer = np.delete(order, np.append(twins, twins + 1))
    places = np.searchsorted(keys, wanted_keys).clip(max=len(keys) - 1)
    return np.where(keys[places] == wanted_keys, order[places], -1), outer


def _conversions(parts: list[Part], uncut: bool) -> list[str]:
    notices = []
    if any(part.curved for part in parts):
        notices.append("Straightened the mesh's higher-order cells: only their corners are used.")
    if not uncut and any(part.corners.shape[1] > part.dim + 1 for part in parts):
        notices.append(
            "Split the mesh's quadrilaterals into triangles."
            if parts[0].dim == 2
            else "Split the mesh's hexahedra, prisms and pyramids into tetrahedra."
        )
    return notices


def _untagged_cells(whole: WholeMesh) -> list[str]:
    untagged = np.ones(len(whole.cells), dtype=bool)
    for members in whole.cell_groups.values():
        untagged[members] = False
    if not whole.cell_groups or not untagged.any():
        return []
    return [f"Kept {untagged.sum()} of {len(untagged)} cells that are in no cell group."]
