"""The offline work on one neighborhood: snapshots, eigenproblem, functions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.offline_stage.block import Block
from gmsfem_dolfinx.offline_stage.classic import ClassicSpace
from gmsfem_dolfinx.offline_stage.eigenproblem import independent, lowest_modes
from gmsfem_dolfinx.offline_stage.enriched import EnrichedSpace
from gmsfem_dolfinx.offline_stage.factors import substitute
from gmsfem_dolfinx.offline_stage.fluxes import facets_by_neighborhood, flux_functions
from gmsfem_dolfinx.offline_stage.neighborhood import LocalSolver, Neighborhood
from gmsfem_dolfinx.offline_stage.oversampling import Oversampled
from gmsfem_dolfinx.offline_stage.settings import OfflineSettings
from gmsfem_dolfinx.offline_stage.snapshots import Snapshots

# Below this an eigenvalue counts as part of the null space, which is kept whatever is asked.
_NULL = 1e-4


@dataclass(frozen=True)
class Modes:
    """What the offline stage leaves of a neighborhood.

    Attributes:
        functions: Its coarse functions on its support, each of unit energy.
        eigenvalues: The computed spectrum, in increasing order.
        count: How many of those were kept.
    """

    functions: np.ndarray
    eigenvalues: np.ndarray
    count: int

    @property
    def first_left_out(self) -> float:
        return self.eigenvalues[self.count] if self.count < len(self.eigenvalues) else np.inf


class ModeFinder:
    """Builds the offline functions of a rank's neighborhoods. It never communicates."""

    def __init__(
        self,
        layout: Layout,
        blocks: Mapping[int, Block],
        space: EnrichedSpace | ClassicSpace,
        settings: OfflineSettings,
    ) -> None:
        self._layout, self._blocks, self._space, self._settings = layout, blocks, space, settings
        self._facets = facets_by_neighborhood(layout.partition) if layout.constrained else {}

    def find(self, neighborhood: Neighborhood) -> tuple[Modes, LocalSolver]:
        unity = self._layout.unity(neighborhood.index)[: neighborhood.inner]
        snapshots = Snapshots(neighborhood, unity)
        eigenvalues, modes = self._pick(neighborhood, snapshots)
        functions = _orthonormalized(snapshots, self._space.functions(neighborhood, modes))
        facets = self._facets.get(neighborhood.index, [])
        stand_ins = functions if self._settings.classic else functions[:, :0]
        fluxes = flux_functions(neighborhood, self._layout, facets, stand_ins)
        if fluxes.size:
            functions = _orthonormalized(snapshots, np.hstack([functions, fluxes]))
        return Modes(functions, eigenvalues, modes.shape[1]), snapshots.solver

    def _pick(self, neighborhood: Neighborhood, snapshots: Snapshots) -> tuple[np.ndarray, ...]:
        """The spectrum and the kept modes, with more snapshots if the threshold uses them up."""
        settings = self._settings
        assert settings.modes is not None
        if not len(neighborhood.support):
            return np.empty(0), np.empty((neighborhood.skeleton, 0))
        generator = np.random.default_rng([settings.seed, neighborhood.index])
        count = settings.modes + settings.extra_snapshots
        while True:
            data = self._interface_values(neighborhood, snapshots, count, generator)
            more = self._space.more_snapshots(neighborhood, snapshots)
            values = np.hstack([snapshots.from_interface(data), more])
            weights = self._space.weights(neighborhood, snapshots, values)
            eigenvalues, vectors = lowest_modes(
                snapshots.stiffness(values), weights, settings.modes, max(settings.threshold, _NULL)
            )
            spare = count - vectors.shape[1]
            if data.shape[1] >= snapshots.interface or 2 * spare >= settings.extra_snapshots:
                return eigenvalues, values @ vectors
            count *= 2

    def _interface_values(
        self,
        neighborhood: Neighborhood,
        snapshots: Snapshots,
        count: int,
        generator: np.random.Generator,
    ) -> np.ndarray:
        layers = self._settings.oversampling
        most_random = min(snapshots.interface, neighborhood.inner)  # Forces span no more.
        if self._settings.snapshots == "full" or count >= most_random:
            return np.eye(snapshots.interface)
        smooth = snapshots.random_interface_values(count, generator)
        if not layers:
            return smooth
        # Random values, unlike random forces, can miss the null space and its kin.
        values = snapshots.from_interface(smooth)
        whole, cut = snapshots.stiffness(values), snapshots.cut_stiffness(values)
        threshold = max(self._settings.threshold, _NULL)
        _, low = lowest_modes(whole, cut, 0, threshold)
        grown = Oversampled(neighborhood, self._layout, self._blocks, layers)
        data = np.hstack([grown.interface_values(count, generator), smooth @ low])
        lengths = linalg.norm(data, axis=0)
        return linalg.orth(data[:, lengths > 0] / lengths[lengths > 0], rcond=1e-10)


def _orthonormalized(snapshots: Snapshots, functions: np.ndarray) -> np.ndarray:
    """An energy-orthonormal basis of the functions' span, in their order."""
    gram = snapshots.energy_products(functions)
    kept, _ = independent(gram)
    return substitute(np.linalg.cholesky(gram[np.ix_(kept, kept)]), functions[:, kept].T).T
