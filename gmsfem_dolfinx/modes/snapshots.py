"""Snapshots: local solutions on a neighborhood's skeleton, from which its modes are picked."""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from gmsfem_dolfinx.algebra.factors import orthonormal, substitute
from gmsfem_dolfinx.algebra.local_solver import LocalSolver, flux_directions
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.algebra.neumann import SPRINGS, NeumannFactor


class Snapshots:
    """The local problems of one kind of neighborhood."""

    def __init__(self, neighborhood: Neighborhood) -> None:
        self._neighborhood, self._unity = neighborhood, neighborhood.unity
        self._inner = inner = neighborhood.inner
        self._dirichlet = neighborhood.cholesky()
        self._directions = flux_directions(neighborhood, self._dirichlet)
        self.interface = neighborhood.skeleton - inner

    def solver(self, exact: bool) -> LocalSolver:
        return LocalSolver(self._neighborhood, self._dirichlet, exact)

    def from_interface(self, data: np.ndarray) -> np.ndarray:
        """The least-energy extensions of interface values.

        Under a constraint their divergence is the one constant that the data's net flux allows.
        """
        values = np.vstack([np.zeros((self._inner, data.shape[1])), data])
        half = substitute(self._dirichlet, -self._neighborhood.apply(values)[: self._inner])
        directions = self._directions
        if directions.size and data.size:
            fluxes = self._neighborhood.fluxes
            steer = fluxes[:, : self._inner] @ substitute(self._dirichlet, directions, True)
            wanted = -fluxes[:, self._inner :] @ data
            # The inner unknowns cannot change the net flux of a sealed piece, so spread it.
            spread = self._spreading(steer)
            amounts = linalg.lstsq(np.hstack([steer, spread]), wanted)[0][: steer.shape[1]]
            half += directions @ (amounts - directions.T @ half)
        values[: self._inner] = substitute(self._dirichlet, half, transposed=True)
        return values

    def from_forces(self, forces: np.ndarray) -> np.ndarray:
        """The responses to forces on the inner skeleton, with zero interface values."""
        half = substitute(self._dirichlet, forces)
        half -= self._directions @ (self._directions.T @ half)
        inner = substitute(self._dirichlet, half, transposed=True)
        return np.vstack([inner, np.zeros((self.interface, forces.shape[1]))])

    def random_forces(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """χLξ, where L is the inner factor and ξ is white noise. These show a mode in proportion
        to its eigenvalue's inverse root, at any contrast."""
        noise = generator.standard_normal((self._inner, count))
        forces = np.zeros((self._neighborhood.skeleton, count))
        forces[: self._inner] = self._unity * blas.dtrmm(1.0, self._dirichlet, noise, lower=1)
        return forces

    def free_interface_values(self, forces: np.ndarray) -> np.ndarray:
        """A basis of the values with which a free interface answers forces on the skeleton."""
        # Null modes would drown the others in a whole solve, so they are set apart halfway.
        halves = orthonormal(self._neumann.forward(forces))
        return orthonormal(self._neumann.backward(halves)[self._inner :])

    def stiffness(self, snapshots: np.ndarray) -> np.ndarray:
        """The energy products of snapshots. The weakest springs keep them clear of round-off."""
        springs = SPRINGS[0] * self._neighborhood.interface_diagonal[:, None]
        products = snapshots.T @ (self._neighborhood.apply(snapshots) + springs * snapshots)
        return (products + products.T) / 2

    def cut_stiffness(self, snapshots: np.ndarray) -> np.ndarray:
        """The energy products of χ times the snapshots."""
        return self._inner_products(self._unity * snapshots[: self._inner])

    def energy_products(self, functions: np.ndarray) -> np.ndarray:
        """The Gram matrix of functions on the support."""
        if len(functions) > self._inner:  # They have bubbles, which the factor does not cover.
            padded = self._neighborhood.padded(functions)
            products = padded.T @ self._neighborhood.apply(padded)
            return (products + products.T) / 2
        return self._inner_products(functions)

    @cached_property
    def _neumann(self) -> NeumannFactor:
        return NeumannFactor(self._neighborhood)

    def _inner_products(self, columns: np.ndarray) -> np.ndarray:
        if columns.size:
            columns = blas.dtrmm(1.0, self._dirichlet, columns, lower=1, trans_a=1)
        return columns.T @ columns

    def _spreading(self, steer: np.ndarray) -> np.ndarray:
        """The block fluxes of divergences that are constant on sealed pieces and zero elsewhere."""
        sizes = [block.pressure_scales**2 * block.volumes for block, _ in self._neighborhood.parts]
        spread = np.array(sizes) * linalg.qr(steer)[0][:, steer.shape[1] :]
        return spread / linalg.norm(spread, axis=0)
