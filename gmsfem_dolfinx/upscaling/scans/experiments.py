"""The loads of upscaling, on the voxels of a scan."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from gmsfem_dolfinx.decomposition.voxels.balance import BalancedFields
from gmsfem_dolfinx.decomposition.voxels.boxes import Boxes
from gmsfem_dolfinx.decomposition.voxels.element import VoxelElement
from gmsfem_dolfinx.decomposition.voxels.sizing import SIZES, completed, refuse_oversized, unknowns
from gmsfem_dolfinx.decomposition.voxels.task import affine_task, pressure_task
from gmsfem_dolfinx.errors import InputError, check_number, from_keywords
from gmsfem_dolfinx.geometry.images.pixels import refined
from gmsfem_dolfinx.geometry.images.voxel_scan import VoxelScan, spanned_axes
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.online.settings import OnlineSettings
from gmsfem_dolfinx.parallel import one_thread, progress
from gmsfem_dolfinx.physics.locking import notice_poisson
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.results.convergence import Step
from gmsfem_dolfinx.upscaling.scans.materials import materials_of, voxel_counts
from gmsfem_dolfinx.upscaling.scans.solution import VoxelSolution
from gmsfem_dolfinx.upscaling.scans.solver import VoxelSolver
from gmsfem_dolfinx.upscaling.scans.sums import Sums, carried_and_dissipated
from gmsfem_dolfinx.upscaling.scans.throats import narrow_voxels, throat_notes
from gmsfem_dolfinx.upscaling.tensors import (
    VOIGT,
    at_most,
    strains_within,
    transport_tensor,
    unit_strain,
)


class ScanExperiments:
    """As ``Experiments``. Lengths inside are in the least side of a cell. Collective."""

    def __init__(
        self,
        scan: VoxelScan,
        physics: type[Problem],
        material: Mapping[str, Any],
        offline: Mapping[str, Any],
        online: Mapping[str, Any],
        bounds: bool,
    ) -> None:
        self._scan, self._physics, self.porosity = scan, physics, scan.porosity
        self._shape = np.array(scan._refined_shape)
        self._unit, self._spacing = (
            scan.spacing.min() / scan.refine,
            scan.spacing / scan.spacing.min(),
        )
        self._lengths, self._online = self._shape * self._spacing, OnlineSettings.of(online, "cg")
        given, self._stages = from_keywords(OfflineSettings, offline), {}
        self._unknown = unknowns(physics, bounds)[0]
        for unknown in reversed(unknowns(physics, bounds)):  # The largest gives the advice.
            sizes = SIZES[unknown][scan.dim]
            self._stages[unknown] = completed(given, self._shape, sizes)
            refuse_oversized(scan, self._stages[unknown][1], sizes)
        self.offline_settings = asdict(self._stages[self._unknown][0])
        self._is_full = bool(scan.phases.all())
        if physics is Stokes:
            check_number("viscosity", material.get("viscosity", 1.0))
            if self._is_full:
                raise InputError("the sample has no holes, so its permeability is infinite")
        self._materials = materials_of(scan, physics, material)
        if self._materials.plane == "strain":
            notice_poisson(scan.comm, self._materials.coefficients["poisson"].max())
        count = len(next(iter(self._materials.coefficients.values())))
        self._shares = voxel_counts(self._materials.voxels, count) / scan.phases.size
        self._spans = spanned_axes(scan)
        self.percolates = (
            np.bitwise_or.reduce(self._spans, axis=None) >> np.arange(scan.dim) & 1 > 0
        )
        self.notes: list[str] = []
        self.solutions: list[VoxelSolution] = []

    def transport(self, loaded: np.ndarray) -> np.ndarray:
        """Under a unit gradient of the potential or the pressure, with sealed, slipping sides."""
        scan, is_flow = self._scan, self._physics is Stokes
        narrow = refined(narrow_voxels(scan.phases), scan.refine) if is_flow else None
        axes, solver = np.flatnonzero(loaded).tolist(), self._solver(self._unknown)
        with one_thread():
            found = [self._response(solver, axis, narrow) for axis in self._in_turn(axes, "load")]
        responses, in_narrow = zip(*found, strict=True)
        tensor, notes = transport_tensor(axes, np.array(responses), *self._limits())
        self.notes += notes + throat_notes(dict(zip(axes, in_narrow, strict=True)))
        return tensor

    def stiffness(self, loaded: np.ndarray) -> np.ndarray:
        """Under each unit strain, with its displacement prescribed on all sides."""
        dim, solver = self._scan.dim, self._solver("displacement")
        indices, element = np.flatnonzero(strains_within(loaded)).tolist(), solver.element
        strains, axes = [unit_strain(dim, index) for index in indices], tuple(range(dim))
        loads: Any = [partial(affine_task, gradient=s, centre=self._lengths / 2) for s in strains]
        with one_thread():
            cut, found = solver.solve(self._boxes("displacement", axes), axes, loads)
            slabs = cut.by_voxel([one.fields.of for one in found])
            sums = Sums(self._scan.comm, element, self._shape, slabs, len(found))
        for index, one, values in zip(indices, found, sums.values, strict=True):
            values["u"] *= self._unit
            name = "".join("xyz"[axis] for axis in VOIGT[dim][index])
            self._record(name, one.history, sums.voxels, values)
        uniform = np.array([(element.sites * self._spacing / 2 @ s).ravel() for s in strains])
        voigt = uniform @ np.tensordot(self._shares, element.stiffness, axes=1) @ uniform.T
        return at_most(
            (sums.products + sums.products.T) / 2 / self._lengths.prod(), voigt / element.volume
        )

    def lower_bounds(self, loaded: np.ndarray) -> np.ndarray:
        """Thomson's principle: any balanced flux σ gives K ≥ (∫ σ·e)² / (V ∫ σ·σ / κ)."""
        lower, solver = np.zeros(len(loaded)), self._solver("flux")
        with one_thread():
            for axis in self._in_turn(np.flatnonzero(loaded).tolist(), "lower bound"):
                lower[axis] = self._lower_bound(solver, axis)
        return lower

    def mean_conductivity(self) -> float:
        return float(np.average(self._materials.coefficients["conductivity"], weights=self._shares))

    def _response(
        self, solver: VoxelSolver, axis: int, narrow: np.ndarray | None
    ) -> tuple[np.ndarray, float]:
        """The mean fall and the mean flux along all axes; and the energy's share in throats."""
        element, volume = solver.element, self._lengths.prod()
        force = self._shape[axis] * element.volume
        load = (
            partial(pressure_task, axis=axis, force=force) if element.is_flow else self._fall(axis)
        )
        cut, (found,) = solver.solve(self._boxes(self._unknown, (axis,)), (axis,), [load])
        slabs = cut.by_voxel([found.fields.of])
        sums = Sums(self._scan.comm, element, self._shape, slabs, 1, axis, narrow)
        (values,), energy = sums.values, sums.products[0, 0]
        fall = np.nan_to_num(sums.sides[:, 0] - sums.sides[:, 1]) / self._lengths
        fall[axis], sums.fluxes[axis], scale = 1, energy, 1.0
        values["u"] *= self._unit
        if element.is_flow:
            scale = self._unit**2 * self._materials.coefficients["viscosity"][0]
            values["u"] *= self._unit
            values["p"] *= self._unit
        self._record("xyz"[axis], found.history, sums.voxels, values)
        return np.array([fall, sums.fluxes * scale / volume]), sums.narrow_energy / energy

    def _lower_bound(self, solver: VoxelSolver, axis: int) -> float:
        cut, (found,) = solver.solve(self._boxes("flux", (axis,)), (axis,), [self._fall(axis)])
        slabs = cut.by_voxel([BalancedFields(found.fields, found.residual).of])
        carried, dissipated = carried_and_dissipated(self._scan.comm, solver.element, slabs, axis)
        self._record("xyz"[axis], found.history, np.empty(0, dtype=int), {})
        return carried / self._lengths.prod() * carried / dissipated

    def _fall(self, axis: int) -> Any:
        """The load of a potential that falls to zero at the high side."""
        return partial(affine_task, gradient=-np.eye(self._scan.dim)[[axis]], centre=self._lengths)

    def _solver(self, unknown: str) -> VoxelSolver:
        _, coefficients, plane = self._materials
        on_faces = unknown in ("flux", "velocity")
        element = VoxelElement(self._physics, coefficients, plane, self._spacing, on_faces)
        return VoxelSolver(self._scan.comm, element, self._stages[unknown][0], self._online)

    def _boxes(self, unknown: str, axes: tuple[int, ...]) -> Boxes:
        """Of the clusters that span one of some axes. The others carry nothing."""
        carries = self._spans & sum(1 << axis for axis in axes) > 0
        voxels = refined(self._materials.voxels * carries, self._scan.refine)
        return Boxes(voxels, self._spacing, self._stages[unknown][1])

    def _limits(self) -> tuple[float, float]:
        """Wiener's bounds, the harmonic and the arithmetic mean; for flow, only positivity."""
        if self._physics is Stokes:
            return 0.0, np.inf
        values = self._materials.coefficients["conductivity"]
        return self._is_full / (self._shares @ (1 / values)), self._shares @ values

    def _record(
        self,
        load: str,
        history: tuple[Step, ...],
        voxels: np.ndarray,
        values: dict[str, np.ndarray],
    ) -> None:
        converged = history[-1].estimate <= self._online.tolerance
        self.solutions.append(VoxelSolution(load, history, converged, self._scan, voxels, values))

    def _in_turn(self, axes: list[int], title: str) -> Iterator[int]:
        last = None
        for done, axis in enumerate(axes):
            now, which = time.monotonic(), f"{title} {done + 1} of {len(axes)}, along {'xyz'[axis]}"
            left = (
                ""
                if last is None
                else f": at most about {(now - last) * (len(axes) - done):.0f} s left"
            )
            progress(self._scan.comm, which + left)
            last = now
            yield axis
