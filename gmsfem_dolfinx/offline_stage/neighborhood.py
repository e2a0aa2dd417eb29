"""A neighborhood as the union of its condensed blocks, and the local problems on it."""

from collections.abc import Mapping

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.coarse.partition import row
from gmsfem_dolfinx.errors import SolverError
from gmsfem_dolfinx.offline_stage.block import Block, ConstrainedBlock
from gmsfem_dolfinx.offline_stage.factors import substitute


class Neighborhood:
    """The unknowns of some blocks, ordered as inner skeleton, interface, and stored bubbles.

    Attributes:
        places: Where they lie in a reduced vector.
        inner, skeleton: How many are inner skeleton unknowns, and how many with the interface.
        support, rows: The places on which its functions live, and their rows in ``places``.
        parts: Each block with its rows in ``places``.
        interface_diagonal: The fine matrix's diagonal on the interface, after zeros.
        fluxes: The net flux out of each block, as rows on the skeleton; none without a constraint.
    """

    def __init__(self, index: int, layout: Layout, blocks: Mapping[int, Block]) -> None:
        self.index, self.support = index, layout.supports[index].astype(np.intp)
        self.members = row(layout.partition.members, index)
        members = [blocks[member] for member in self.members]
        everything = np.unique(np.concatenate([block.places for block in members]))
        self.inner = int(layout.on_skeleton[layout.unknowns[self.support]].sum())
        interface = np.setdiff1d(everything, self.support, assume_unique=True)
        self.skeleton = self.inner + len(interface)
        self.places = np.insert(self.support, self.inner, interface)
        self.rows = np.delete(np.arange(len(self.places)), slice(self.inner, self.skeleton))
        order = self.places.argsort()
        self.parts = [(block, order[everything.searchsorted(block.places)]) for block in members]
        self.interface_diagonal = np.zeros(self.skeleton)
        for block, at in self.parts:
            self.interface_diagonal[at[: len(block.schur)]] += block.diagonal[block.skeleton]
        self.interface_diagonal[: self.inner] = 0
        flowing = [(block, at) for block, at in self.parts if isinstance(block, ConstrainedBlock)]
        self.fluxes = np.zeros((len(flowing), self.skeleton))
        for flux, (block, at) in zip(self.fluxes, flowing, strict=True):
            flux[at[: len(block.flux)]] = block.flux
        self.flux_scales = np.array([block.flux_scale for block, _ in flowing])
        self.volumes = np.array([block.volumes.sum() for block, _ in flowing])

    def apply(self, values: np.ndarray) -> np.ndarray:
        """The neighborhood's own operator, on values at ``places`` or on the skeleton alone."""
        image = np.zeros(values.shape)
        for block, at in self.parts:
            rows = at if len(values) > self.skeleton else at[: len(block.schur)]
            image[rows] += block.apply(values.take(rows, axis=0))
        return image

    def padded(self, functions: np.ndarray) -> np.ndarray:
        """Functions on the support, with zeros on the interface."""
        values = np.zeros((len(self.places), *functions.shape[1:]))
        values[self.rows] = functions
        return values

    def cholesky(self) -> np.ndarray:
        """The lower Cholesky factor of the condensed matrix on the inner skeleton."""
        matrix = np.zeros((self.inner, self.inner))
        for block, at in self.parts:
            kept = np.flatnonzero(at < self.inner)
            add_submatrix(matrix, at[kept], block.schur.take(kept, axis=0).take(kept, axis=1))
        factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
        if failed:
            raise SolverError("the operator is not positive definite on a neighborhood")
        return factor


class LocalSolver:
    """Solves on a neighborhood with zero interface values and zero net flux out of each block.

    Args:
        factor: The lower Cholesky factor L of the inner skeleton matrix.

    Attributes:
        directions: An orthonormal basis Q of L⁻¹Gᵀ, where G holds the block fluxes.
    """

    def __init__(self, neighborhood: Neighborhood, factor: np.ndarray) -> None:
        self._size = neighborhood.inner
        self._packed = lapack.dtrttp(factor, uplo="L")[0] if self._size else factor
        self._bubbles = [
            (block, at[len(block.schur) :] - (neighborhood.skeleton - self._size))
            for block, at in neighborhood.parts
            if len(at) > len(block.schur)
        ]
        self.directions = np.empty((self._size, 0))
        if neighborhood.fluxes[:, : self._size].size:
            whitened = substitute(factor, neighborhood.fluxes[:, : self._size].T)
            self.directions = linalg.orth(whitened, rcond=1e-9)

    def solve(self, residual: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The Riesz representative of a residual on the support; its energy; and the energy that
        it would have if the blocks could exchange flux."""
        solution, energy, withheld = np.zeros_like(residual), 0.0, 0.0
        if size := self._size:
            half = blas.dtpsv(size, self._packed, residual[:size], lower=1)
            # Projecting twice removes the flux even where the residual is nearly all pressure.
            for _ in range(2 if self.directions.size else 0):
                half -= self.directions @ (amounts := half @ self.directions)
                withheld += amounts @ amounts
            energy = half @ half
            solution[:size] = blas.dtpsv(size, self._packed, half, lower=1, trans=1)
        for block, rows in self._bubbles:
            solution[rows], bubble_energy = block.bubble(residual[rows])
            energy += bubble_energy
        return solution, float(energy), float(energy + withheld)


def add_submatrix(matrix: np.ndarray, at: np.ndarray, submatrix: np.ndarray) -> None:
    """matrix[at, at] += submatrix."""
    np.add.at(matrix.ravel(), (at[:, None] * len(matrix) + at).ravel(), submatrix.ravel())
