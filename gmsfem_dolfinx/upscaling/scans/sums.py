"""What upscaling reads off fields on voxels."""

from collections import defaultdict
from collections.abc import Iterable

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.decomposition.voxels.decomposition import VoxelValues
from gmsfem_dolfinx.decomposition.voxels.element import VoxelElement
from gmsfem_dolfinx.parallel import fail_together, summed
from gmsfem_dolfinx.tables import grouped


def times(matrices: np.ndarray, materials: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Each voxel's matrix times its values, for some fields."""
    if len(matrices) == 1:
        return u @ matrices[0].T
    image = np.empty((*u.shape[:2], matrices.shape[1]))
    for material, them in grouped(materials, np.arange(len(materials))).items():
        image[:, them] = u[:, them] @ matrices[material].T
    return image


def differences(u: np.ndarray, width: int) -> np.ndarray:
    """Values less those at each voxel's first node, whose round-off would swamp a small energy."""
    by_node = u.reshape(*u.shape[:2], u.shape[2] // width, width)
    return (by_node - by_node[:, :, :1]).reshape(u.shape)


class Sums:
    """Integrals of some fields over the scan, and their values by voxel. Collective.

    Args:
        narrow: A mask of the voxels whose energy is summed apart too.

    Attributes:
        products: The energy products of the fields.
        fluxes: The integral of the first field's flux or velocity.
        sides: By axis and end, the mean on that side of its potential or pressure, less the linear
            one that falls along ``axis``. NaN where the domain does not reach the side.
        voxels, values: This rank's voxels, and for each field what it has there by name.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        element: VoxelElement,
        shape: np.ndarray,
        slabs: Iterable[VoxelValues],
        count: int,
        axis: int | None = None,
        narrow: np.ndarray | None = None,
    ) -> None:
        self._element, self._shape, self._axis, self._narrow = element, shape, axis, narrow
        self._products, self._fluxes = np.zeros((count, count)), np.zeros(element.dim)
        self._sides, self._in_narrow = np.zeros((2, element.dim, 2)), np.zeros(1)
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)
        voxels, nothing = [], np.empty(0, dtype=int)
        blank = np.empty((count, 0, element.stiffness.shape[1]))
        with fail_together(comm):
            # A rank with no block must know the names too.
            self._add(VoxelValues(nothing.reshape(0, element.dim), nothing, blank, blank[..., 0]))
            for slab in slabs:
                self._add(slab)
                voxels.append(np.ravel_multi_index(tuple(slab.voxels.T), tuple(shape)))
        self.products, self.fluxes = summed(comm, self._products), summed(comm, self._fluxes)
        self.narrow_energy = float(summed(comm, self._in_narrow)[0])
        totals, counts = summed(comm, self._sides)
        self.sides = np.divide(totals, counts, out=np.full_like(totals, np.nan), where=counts > 0)
        self.voxels = np.concatenate([nothing, *voxels]).astype(np.min_scalar_type(shape.prod()))
        whole = {name: np.concatenate(self._parts.pop(name), axis=1) for name in list(self._parts)}
        self.values = [{name: rows[k] for name, rows in whole.items()} for k in range(count)]

    def _add(self, slab: VoxelValues) -> None:
        element = self._element
        strained, means = differences(slab.u, element.width), slab.u @ element.means.T
        forces = times(element.stiffness, slab.materials, strained)
        self._products += np.tensordot(forces, strained, axes=((1, 2), (1, 2)))
        if element.is_flow:
            fields, flux = {"u": means, "p": slab.p}, means[0]
        elif element.width == 1:
            derived = times(element.derived, slab.materials, strained)
            fields, flux = {"u": means[..., 0], "flux": derived}, derived[0]
        else:
            stress = times(element.derived, slab.materials, strained)
            fields = {"u": means, "von_mises": _von_mises(stress)}
        for name, rows in fields.items():
            self._parts[name].append(rows.astype(np.float32))
        if self._axis is not None:
            self._fluxes += element.volume * flux.sum(axis=0)
            self._add_sides(slab, self._axis)
        if self._narrow is not None:
            self._in_narrow += np.vecdot(forces[0], strained[0]) @ self._narrow[*slab.voxels.T]

    def _add_sides(self, slab: VoxelValues, axis: int) -> None:
        element = self._element
        for across, end in np.ndindex(element.dim, 2):
            there = np.flatnonzero(slab.voxels[:, across] == end * (self._shape[across] - 1))
            on_side = element.sites[:, across] == 2 * end
            level = slab.p[0, there] if element.is_flow else slab.u[0, there][:, on_side].mean(1)
            applied = (self._shape[axis] - 0.5 - slab.voxels[there, axis]) * element.spacing[axis]
            self._sides[:, across, end] += np.sum(level - applied), len(there)


def _von_mises(stress: np.ndarray) -> np.ndarray:
    """Of stresses that are rows of nine."""
    deviator = stress - stress[..., ::4].mean(axis=-1, keepdims=True) * np.eye(3).ravel()
    return np.sqrt(1.5 * np.vecdot(deviator, deviator))


def carried_and_dissipated(
    comm: MPI.Comm, element: VoxelElement, slabs: Iterable[VoxelValues], axis: int
) -> np.ndarray:
    """∫ σ along an axis and ∫ σ·σ / κ, for the flux σ of a potential on face elements."""
    sums, ends = np.zeros(2), (1 - element.sites[:, axis]) * element.spacing[axis] / 2
    with fail_together(comm):
        for slab in slabs:
            inflows = times(element.stiffness, slab.materials, differences(slab.u, 1))
            dissipated = np.vdot(inflows, times(element.resistance, slab.materials, inflows))
            sums += np.sum(inflows @ ends), dissipated
    return summed(comm, sums)
