"""The offline work on one kind of neighborhood: snapshots, eigenproblem, functions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import linalg

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.factors import substitute
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.local_solver import LocalSolver
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.kernels.library import FEW
from gmsfem_dolfinx.modes.eigenproblem import independent, lowest_modes
from gmsfem_dolfinx.modes.fluxes import flux_functions
from gmsfem_dolfinx.modes.oversampling import Oversampled
from gmsfem_dolfinx.modes.screening import Screened, screened
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.modes.snapshots import Snapshots
from gmsfem_dolfinx.modes.spaces import Space

# Below this an eigenvalue counts as part of the null space, which is kept whatever is asked.
_NULL = 1e-4

# The round-off in energy products, as a share of them.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Modes:
    """What the offline stage leaves of a neighborhood.

    Attributes:
        functions: Its coarse functions on its support, each of unit energy.
        eigenvalues: The computed spectrum, in increasing order.
        count: How many of those were kept.
        gap: The largest λ such that χu lies within ‖u‖ / √λ of the functions' span, in energy, for
            every snapshot u. It says how much of an error the local residual can hide.
    """

    functions: np.ndarray
    eigenvalues: np.ndarray
    count: int
    gap: float

    @property
    def first_left_out(self) -> float:
        return first_after(self.eigenvalues, self.count)


def first_after(eigenvalues: np.ndarray, count: int) -> float:
    return float(eigenvalues[count]) if count < len(eigenvalues) else np.inf


class ModeFinder:
    """Builds the offline functions of kinds of neighborhood. It never communicates.

    A kind's ``name`` seeds its random numbers.
    """

    def __init__(
        self, layout: Layout, blocks: Mapping[int, Block], space: Space, settings: OfflineSettings
    ) -> None:
        self._layout, self._blocks, self._space, self._settings = layout, blocks, space, settings
        self._threshold = max(settings.threshold, _NULL)

    def find(self, name: int, neighborhood: Neighborhood) -> tuple[Modes, LocalSolver]:
        snapshots = Snapshots(neighborhood)
        if not len(neighborhood.support):
            modes = Modes(np.empty((0, 0)), np.empty(0), 0, np.inf)
        elif found := self._screened(neighborhood, snapshots):
            # Where it can move freely, the responses to loads would only displace better modes.
            modes = self._among(neighborhood, snapshots, found.data, with_more=not found.is_loose)
            modes = replace(modes, gap=min(modes.gap, found.most_gap))
        else:
            modes = self._pick(neighborhood, snapshots, self._generator(name))
        stand_ins = modes.functions if self._space.may_carry_flux else modes.functions[:, :0]
        fluxes = flux_functions(neighborhood, stand_ins)
        if fluxes.size:
            functions = _orthonormalized(snapshots, np.hstack([modes.functions, fluxes]))
            modes = replace(modes, functions=functions)
        return modes, snapshots.solver(self._settings.proves_bound)

    def gap(self, name: int, neighborhood: Neighborhood, modes: Modes) -> float:
        """The gap of modes that came without one."""
        if self._space.shows_gap and not self._settings.oversampling:
            return modes.first_left_out
        if not len(neighborhood.support):
            return np.inf
        snapshots = Snapshots(neighborhood)
        count = modes.functions.shape[1] + self._settings.extra_snapshots
        data = self._probing_data(neighborhood, snapshots, count, self._generator(name))
        return first_after(self._missed(neighborhood, snapshots, data, modes.functions)[0], 0)

    def _generator(self, name: int) -> Generator:
        return np.random.default_rng([self._settings.seed, name])

    def _pick(
        self, neighborhood: Neighborhood, snapshots: Snapshots, generator: Generator
    ) -> Modes:
        """The kept modes' functions, with more snapshots if the threshold uses them up."""
        settings, space = self._settings, self._space
        assert settings.modes is not None
        count = settings.modes + settings.extra_snapshots
        while True:
            data = probes = self._probing_data(neighborhood, snapshots, count, generator)
            complete = probes.shape[1] >= snapshots.interface
            if settings.oversampling and not complete:
                data = self._oversampled(neighborhood, snapshots, probes, generator)
            modes = self._among(neighborhood, snapshots, data, with_more=True)
            functions, gap, used = modes.functions, modes.gap, modes.count
            # Only the enriched eigenproblem on the probes themselves measures the gap.
            if not space.shows_gap or data is not probes:
                gaps, missed = self._missed(neighborhood, snapshots, probes, functions)
                gap, used = first_after(gaps, missed.shape[1]), used + missed.shape[1]
                if missed.size:
                    more = space.functions(neighborhood, missed)
                    functions = _orthonormalized(snapshots, np.hstack([functions, more]))
            if complete or 2 * (count - used) >= settings.extra_snapshots:
                return replace(modes, functions=functions, gap=gap)
            count *= 2

    def _among(
        self, neighborhood: Neighborhood, snapshots: Snapshots, data: np.ndarray, with_more: bool
    ) -> Modes:
        """The modes among the extensions of some interface values, and the space's snapshots."""
        space, count = self._space, self._settings.modes
        assert count is not None
        values = snapshots.from_interface(data)
        if with_more:
            values = np.hstack([values, space.more_snapshots(neighborhood, snapshots)])
        matrices = snapshots.stiffness(values), space.weights(neighborhood, snapshots, values)
        eigenvalues, vectors = lowest_modes(*matrices, count, self._threshold)
        functions = _orthonormalized(snapshots, space.functions(neighborhood, values @ vectors))
        kept = vectors.shape[1]
        return Modes(functions, eigenvalues, kept, first_after(eigenvalues, kept))

    def _missed(
        self,
        neighborhood: Neighborhood,
        snapshots: Snapshots,
        data: np.ndarray,
        functions: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum of ‖u‖² = λ ‖χu − its projection onto the functions‖² among the extensions
        u of some interface data, and the modes below the threshold."""
        values, known = snapshots.from_interface(data), functions.shape[1]
        cut = self._space.cut(neighborhood, values)
        products = snapshots.energy_products(np.hstack([functions, cut]))
        distances = snapshots.energy_products(cut - functions @ products[:known, known:])
        energies = snapshots.stiffness(values)
        energies += _ROUNDING * np.diag(products.diagonal()[known:])
        eigenvalues, vectors = lowest_modes(energies, distances, 0, self._threshold)
        return eigenvalues, values @ vectors

    def _screened(self, neighborhood: Neighborhood, snapshots: Snapshots) -> Screened | None:
        """Random snapshots are better where a kind repeats, or is so small that they are all."""
        affine = (neighborhood.partition.grid.dim + 1) * neighborhood.parts[0][0].width
        if not self._settings.screens(affine) or neighborhood.instances > FEW:
            return None
        return (
            screened(neighborhood)
            if min(snapshots.interface, neighborhood.inner) > 2 * affine
            else None
        )

    def _probing_data(
        self, neighborhood: Neighborhood, snapshots: Snapshots, count: int, generator: Generator
    ) -> np.ndarray:
        """Interface values that leave out no mode of low energy: all, or ``count`` random ones."""
        most_random = min(snapshots.interface, neighborhood.inner)  # Forces span no more.
        if self._settings.snapshots == "full" or count >= most_random:
            return np.eye(snapshots.interface)
        forces = self._space.random_forces(neighborhood, snapshots, count, generator)
        return snapshots.free_interface_values(forces)

    def _oversampled(
        self,
        neighborhood: Neighborhood,
        snapshots: Snapshots,
        probes: np.ndarray,
        generator: Generator,
    ) -> np.ndarray:
        # Random values, unlike random forces, can miss the null space and its kin.
        values = snapshots.from_interface(probes)
        whole, cut = snapshots.stiffness(values), snapshots.cut_stiffness(values)
        _, low = lowest_modes(whole, cut, 0, self._threshold)
        grown = Oversampled(neighborhood, self._layout, self._blocks, self._settings.oversampling)
        data = np.hstack([grown.interface_values(probes.shape[1], generator), probes @ low])
        lengths = linalg.norm(data, axis=0)
        return linalg.orth(data[:, lengths > 0] / lengths[lengths > 0], rcond=1e-10)


def _orthonormalized(snapshots: Snapshots, functions: np.ndarray) -> np.ndarray:
    """An energy-orthonormal basis of the functions' span, in their order."""
    gram = snapshots.energy_products(functions)
    kept, _ = independent(gram)
    factor = np.linalg.cholesky(gram[kept[:, None], kept])
    return substitute(factor.copy(order="F"), functions.T[kept]).T
