"""From a sample's responses to its tensor, on a mesh and on voxels alike."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from gmsfem_dolfinx.physics.tensors import VOIGT
from gmsfem_dolfinx.upscaling.cross_terms import coupled, fitted_couplings

# Beyond this, sealed sides can take more than a quarter off the tensor.
_STRONG_COUPLING = 0.5


def transport_tensor(
    axes: Sequence[int], responses: np.ndarray, low: float, high: float
) -> tuple[np.ndarray, list[str]]:
    """The conductivity or permeability along some axes, and what is in doubt about it.

    Args:
        responses: For the load along each of the axes: the mean fall and the mean flux.
        low, high: Limits on the principal values.
    """
    gradients, fluxes, notes = responses[:, 0, axes].T, responses[:, 1, axes].T, []
    if (couplings := fitted_couplings(gradients, fluxes)) is None:
        couplings = np.eye(len(axes))
        notes.append(
            "The sample is too small or too uneven to act as one material, so its cross terms "
            "are unknown. They are given as zero."
        )
    elif abs(np.triu(couplings, 1)).max() > _STRONG_COUPLING:
        notes.append(
            "The sample conducts at a strong slant, so its sealed sides make the tensor much "
            "smaller than the material's. Cut the sample along the principal directions."
        )
    return coupled(fluxes.diagonal(), couplings, low, high), notes


def strains_within(axes: np.ndarray) -> np.ndarray:
    """By strain in Voigt order, whether it involves only the axes of a mask."""
    return axes[VOIGT[len(axes)]].all(axis=1)


def unit_strain(dim: int, index: int) -> np.ndarray:
    """The one at an index in Voigt order."""
    strain, (i, j) = np.zeros((dim, dim)), VOIGT[dim][index]
    strain[i, j] = strain[j, i] = 1 if i == j else 0.5
    return strain


def at_most(tensor: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """Without the excess that the solutions' errors leave where a mixed strain attains a bound."""
    ratios, directions = scipy.linalg.eigh(tensor, bound)
    stresses = bound @ directions
    excess = stresses * (ratios - 1).clip(0) @ stresses.T
    return tensor - (excess + excess.T) / 2
