"""Snapshots: local solutions on a neighborhood's skeleton, from which its modes are picked."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from gmsfem_dolfinx.offline_stage.factors import substitute
from gmsfem_dolfinx.offline_stage.neighborhood import LocalSolver, Neighborhood


class Snapshots:
    """The local problems of one neighborhood, all served by one Cholesky factor.

    With inner unknowns first, the factor [[L, 0], [C, N]] of the neighborhood's matrix holds the
    Dirichlet problem in L and the Neumann problem in the whole.

    Args:
        unity: The neighborhood's partition-of-unity function χ on the inner skeleton.
    """

    def __init__(self, neighborhood: Neighborhood, unity: np.ndarray) -> None:
        self._neighborhood, self._unity = neighborhood, unity[:, None]
        self._inner = inner = neighborhood.inner
        self._factor = neighborhood.cholesky(with_interface=True)
        self._dirichlet = np.asfortranarray(self._factor[:inner, :inner])
        self.solver = LocalSolver(neighborhood, self._dirichlet)
        self.interface = neighborhood.skeleton - inner

    def from_interface(self, data: np.ndarray) -> np.ndarray:
        """The least-energy extensions of interface values.

        Under a constraint their divergence is the one constant that the data's net flux allows.
        """
        half = -self._factor[self._inner :, : self._inner].T @ data
        directions = self.solver.directions
        if directions.size and data.size:
            fluxes = self._neighborhood.fluxes
            steer = fluxes[:, : self._inner] @ substitute(self._dirichlet, directions, True)
            wanted = -fluxes[:, self._inner :] @ data
            # The inner unknowns cannot change the net flux of a sealed piece, so spread it.
            spread = self._spreading(steer)
            amounts = linalg.lstsq(np.hstack([steer, spread]), wanted)[0][: steer.shape[1]]
            half += directions @ (amounts - directions.T @ half)
        return np.vstack([substitute(self._dirichlet, half, transposed=True), data])

    def from_forces(self, forces: np.ndarray) -> np.ndarray:
        """The responses to forces on the inner skeleton, with zero interface values."""
        half = substitute(self._dirichlet, forces)
        half -= self.solver.directions @ (self.solver.directions.T @ half)
        inner = substitute(self._dirichlet, half, transposed=True)
        return np.vstack([inner, np.zeros((self.interface, forces.shape[1]))])

    def random_interface_values(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Random interface values that are rich in the lowest modes.

        White noise in energy, not in the values, shows a mode in proportion to its eigenvalue's
        inverse root, at any contrast. One inverse iteration then does what oversampling would.
        """
        noise = generator.standard_normal((self.interface, min(count, self.interface)))
        whitened = np.vstack([np.zeros((self._inner, noise.shape[1])), noise])
        if self._inner and noise.size:
            fields = _orthonormal(substitute(self._factor, whitened, transposed=True))
            cut = self.whitened_cut(fields)
            forces = self._unity * blas.dtrmm(1.0, self._dirichlet, cut, lower=1)
            halves = substitute(self._factor, np.vstack([forces, np.zeros_like(noise)]))
            whitened[self._inner :] = _orthonormal(halves[self._inner :])
        return _orthonormal(substitute(self._factor, whitened, transposed=True)[self._inner :])

    def whitened(self, snapshots: np.ndarray) -> np.ndarray:
        """Columns whose dot products are the energy products of the snapshots."""
        return _transposed_product(self._factor, snapshots)

    def whitened_cut(self, snapshots: np.ndarray) -> np.ndarray:
        """The same for χ times the snapshots."""
        return _transposed_product(self._dirichlet, self._unity * snapshots[: self._inner])

    def energy_products(self, functions: np.ndarray) -> np.ndarray:
        """The Gram matrix of functions on the support."""
        if len(functions) > self._inner:  # They have bubbles, which the factor does not cover.
            padded = self._neighborhood.padded(functions)
            return padded.T @ self._neighborhood.apply(padded)
        whitened = _transposed_product(self._dirichlet, functions)
        return whitened.T @ whitened

    def _spreading(self, steer: np.ndarray) -> np.ndarray:
        """The block fluxes of divergences that are constant on sealed pieces and zero elsewhere."""
        scales, volumes = self._neighborhood.flux_scales, self._neighborhood.volumes
        spread = (scales**2 * volumes)[:, None] * linalg.qr(steer)[0][:, steer.shape[1] :]
        return spread / linalg.norm(spread, axis=0)


def _transposed_product(factor: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return blas.dtrmm(1.0, factor, columns, lower=1, trans_a=1) if columns.size else columns


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    return lapack.dorgqr(*lapack.dgeqrf(columns)[:2])[0] if columns.size else columns
