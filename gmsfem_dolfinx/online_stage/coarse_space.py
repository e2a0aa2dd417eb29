"""The coarse space: the functions of all neighborhoods, and their Galerkin matrix."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gmsfem_dolfinx.coarse.partition import row
from gmsfem_dolfinx.offline_stage.driver import Model
from gmsfem_dolfinx.parallel import summed


@dataclass(frozen=True)
class Rows:
    """The products of some of a neighborhood's functions with the coarse unknowns they meet.

    Each counts once as it stands and once transposed. Column c is unknown ``ordinals[c]`` of
    group ``groups[c]``, and the first row is the neighborhood's function ``first``.
    """

    first: int
    groups: np.ndarray
    ordinals: np.ndarray
    values: np.ndarray


class CoarseSpace:
    """A value that is never changed: enriching returns a new space. Collective.

    Coarse unknowns come in *groups*: the functions of each neighborhood and then, under a
    constraint, the one pressure of each block. They are numbered by owner, as PETSc needs.

    Attributes:
        functions: By neighborhood, as columns over its support; other ranks' are included.
        rows: By own neighborhood.
        counts, starts, owners: By group.
        pinned: By block: whether its pressure is held at zero, as one in each sealed body is.
    """

    def __init__(
        self,
        model: Model,
        functions: dict[int, np.ndarray],
        rows: dict[int, tuple[Rows, ...]],
        counts: np.ndarray,
    ) -> None:
        self.model, self.functions, self.rows, self.counts = model, functions, rows, counts
        partition, constraint = model.layout.partition, model.problem.constraint
        self.owners = np.append(partition.owners, partition.block_owners)[: len(counts)]
        order = self.owners.argsort(kind="stable")
        self.starts = (counts[order].cumsum() - counts[order])[order.argsort()]
        self.pinned = np.zeros(len(counts) - len(partition), dtype=bool)
        if constraint is not None:
            bodies, first_blocks = np.unique(partition.bodies, return_index=True)
            self.pinned[first_blocks[np.isin(bodies, constraint.sealed_bodies)]] = True

    @classmethod
    def offline(cls, model: Model) -> "CoarseSpace":
        layout = model.layout
        pressures = len(layout.partition.blocks) if layout.constrained else 0
        counts = np.repeat([0, 1], [len(layout.partition), pressures])
        nothing = {index: np.empty((len(at), 0)) for index, at in layout.supports.items()}
        empty = cls(model, nothing, dict.fromkeys(layout.own, ()), counts)
        return empty.enriched({index: modes.functions for index, modes in model.modes.items()})

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def pressures(self) -> np.ndarray:
        """The number of each block's pressure."""
        return self.starts[len(self.model.layout.partition) :]

    def enriched(self, new: Mapping[int, np.ndarray]) -> "CoarseSpace":
        """The space with more functions in some of the own neighborhoods."""
        layout = self.model.layout
        functions = self.functions | {
            index: np.hstack([self.functions[index], columns])
            for index, columns in layout.share(new).items()
        }
        added = np.zeros_like(self.counts)
        added[list(new)] = [columns.shape[1] for columns in new.values()]
        space = CoarseSpace(
            self.model, functions, dict(self.rows), self.counts + summed(layout.comm, added)
        )
        for index in new:
            space.rows[index] += (space._products(index, self.counts),)
        return space

    def updated(self, model: Model, touched: np.ndarray) -> "CoarseSpace":
        """This offline space, after the ``touched`` neighborhoods got new modes."""
        layout, partition = model.layout, model.layout.partition
        new = {index: model.modes[index].functions for index in layout.own if touched[index]}
        change = np.zeros_like(self.counts)
        change[list(new)] = [columns.shape[1] - self.counts[i] for i, columns in new.items()]
        counts = self.counts + summed(layout.comm, change)
        space = CoarseSpace(model, self.functions | layout.share(new), dict(self.rows), counts)
        for index in np.intersect1d(np.flatnonzero(partition.overlaps @ touched), layout.own):
            space.rows[int(index)] = (space._products(int(index), np.zeros_like(counts)),)
        return space

    def restrict(self, residual: np.ndarray, flux_defects: np.ndarray) -> np.ndarray:
        """This rank's part of the coarse right-hand side."""
        own = self.model.neighborhoods
        parts = [residual[own[i].support] @ self.functions[i] for i in self.model.layout.own]
        mine = self.owners[len(self.model.layout.partition) :] == self.model.layout.comm.rank
        return np.concatenate([*parts, np.where(self.pinned, 0, flux_defects)[mine]])

    def prolong(self, coefficients: np.ndarray) -> np.ndarray:
        """The reduced vector of a whole coarse vector."""
        vector = np.zeros(self.model.layout.size)
        for index, support in self.model.layout.supports.items():
            start = self.starts[index]
            vector[support] += (
                self.functions[index] @ coefficients[start : start + self.counts[index]]
            )
        return vector

    def triplets(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows, columns and values of this rank's entries of H, where the matrix is H + Hᵀ."""
        parts = [(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))]
        for index, batches in self.rows.items():
            for batch in batches:
                height, width = batch.values.shape
                numbers = self.starts[index] + batch.first + np.arange(height)
                columns = np.tile(self.starts[batch.groups] + batch.ordinals, height)
                parts.append((numbers.repeat(width), columns, batch.values.ravel()))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return rows, columns, values

    def _products(self, index: int, old_counts: np.ndarray) -> Rows:
        """The rows of the functions that a neighborhood has beyond ``old_counts``."""
        layout, neighborhood = self.model.layout, self.model.neighborhoods[index]
        new = self.functions[index][:, old_counts[index] :]
        image = np.zeros((layout.size, new.shape[1]))
        image[neighborhood.places] = neighborhood.apply(neighborhood.padded(new))
        # Of two new functions, the one of the lower neighborhood finds their product.
        others = row(layout.partition.overlaps, index)
        counts = np.where(others < index, old_counts[others], self.counts[others])
        values = np.hstack(
            [
                image.take(layout.supports[j], axis=0).T @ self.functions[j][:, :count]
                for j, count in zip(others.tolist(), counts.tolist(), strict=True)
                if count or j == index
            ]
        )
        groups = others.repeat(counts)
        ordinals = np.arange(len(groups)) - groups.searchsorted(groups)
        values[:, (groups == index) & (ordinals >= old_counts[index])] /= 2
        if layout.constrained:
            fluxes = neighborhood.fluxes[:, : neighborhood.inner] @ new[: neighborhood.inner]
            values = np.hstack([values, fluxes.T * ~self.pinned[neighborhood.members]])
            groups = np.append(groups, len(layout.partition) + neighborhood.members)
            ordinals = np.append(ordinals, np.zeros_like(neighborhood.members))
        return Rows(int(old_counts[index]), groups, ordinals, values)
