"""The cross terms of a conductivity or permeability, from mean gradients and mean fluxes."""

import numpy as np

# How far, relative to the measured values, a fit may stray from what any material would give.
_SLACK = 0.1

_ROUND_OFF = 1e-12


def fitted_couplings(gradients: np.ndarray, fluxes: np.ndarray) -> np.ndarray | None:
    """Kᵢⱼ / √(Kᵢᵢ Kⱼⱼ) for the symmetric K with K G = Q, or None if no material responds so.

    Column i of G and Q is measured under a unit gradient along axis i, between sealed sides.
    A sample seldom meets all equations. Each row's misfit then counts relative to that row's own
    conductivity, so that the noise of a good axis does not swamp a poor one.
    """
    unit, upper, scales = np.eye(len(fluxes)), np.triu_indices(len(fluxes)), _scales(fluxes)

    def weighed(rows: np.ndarray) -> np.ndarray:
        relative = rows / fluxes.diagonal()[:, None]
        return (relative + relative.T)[upper]

    dyads = np.array([np.outer(unit[i], unit[j]) for i, j in zip(*upper, strict=True)])
    terms = dyads + dyads.swapaxes(1, 2)
    system = np.column_stack([weighed(term * scales @ gradients) for term in terms])
    relative = np.tensordot(np.linalg.lstsq(system, weighed(fluxes))[0], terms, axes=1)
    return relative / _scales(relative) if _explains_sealed_sides(relative) else None


def coupled(diagonal: np.ndarray, couplings: np.ndarray, low: float, high: float) -> np.ndarray:
    """The tensor with this diagonal, and principal values between ``low`` and ``high``.

    To that end all couplings are lessened by one amount. A common factor would not do: where an
    axis is at a bound, the least noise beside it would make that factor zero.
    """
    plain, unit = np.diag(diagonal), np.eye(len(diagonal))
    scales = _scales(plain)
    low, high = min(low, *diagonal) * (1 - _ROUND_OFF), max(high, *diagonal) * (1 + _ROUND_OFF)

    def lessened(amount: float) -> np.ndarray:
        return plain + (couplings - couplings.clip(-amount, amount)) * scales * (1 - unit)

    def is_possible(tensor: np.ndarray) -> bool:
        margin = np.linalg.eigvalsh((tensor - low * unit) / scales)[0]
        return margin > _ROUND_OFF / 10 and np.linalg.eigvalsh(tensor)[-1] <= high

    too_little, enough = 0.0, float(abs(couplings).max())
    for _ in range(60):
        middle = (too_little + enough) / 2
        if is_possible(lessened(middle)):
            enough = middle
        else:
            too_little = middle
    return lessened(enough)


def _explains_sealed_sides(relative: np.ndarray) -> bool:
    """Between sealed sides, a material conducts at most Kᵢᵢ and at least 1 / (K⁻¹)ᵢᵢ."""
    values, directions = np.linalg.eigh(relative)
    least = 1 / (directions**2 @ (1 / values.clip(_ROUND_OFF)))
    shortfalls = -values[0], 1 - relative.diagonal().min(), least.max() - 1
    return max(shortfalls) <= _SLACK


def _scales(tensor: np.ndarray) -> np.ndarray:
    roots = np.sqrt(tensor.diagonal())
    return np.outer(roots, roots)
