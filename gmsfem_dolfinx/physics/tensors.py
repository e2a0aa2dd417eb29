"""Coefficients that are symmetric matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.parallel import fail_together
from gmsfem_dolfinx.physics.fields import is_symbolic, samples

# By dimension, the entry of a stress or a strain at each place of its vector.
VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}

# Both are for a tensor that is scaled to a unit diagonal.
_SKEW, _SINGULAR = 1e-8, 1e-14


def tensor_size(data: Any, sizes: tuple[int, ...]) -> int | None:
    """How many rows the tensors in some data have, or None if there are none.

    A NumPy array is a tensor if it has one of the ``sizes``, and else holds values over the box.
    """
    if isinstance(data, Mapping):
        return next(filter(None, (tensor_size(entry, sizes) for entry in data.values())), None)
    if is_symbolic(data):
        return data.ufl_shape[0] if data.ufl_shape else None
    if isinstance(data, np.ndarray):
        return len(data) if data.shape in [(size, size) for size in sizes] else None
    return len(data) if isinstance(data, list | tuple) else None


def check_symmetric(domain: Domain, tensor: Any, field: str) -> np.ndarray:
    """This rank's values, if they are finite and symmetric. Collective."""
    values = samples(domain, tensor).reshape(-1, *tensor.ufl_shape)
    with fail_together(domain.comm):
        _require(np.isfinite(values).all(axis=(1, 2)), values, f"{field} must be finite")
        allowed = _SKEW * np.maximum(_scales(values), abs(values))
        is_symmetric = (abs(values - values.mT) <= allowed).all(axis=(1, 2))
        _require(is_symmetric, values, f"{field} must be symmetric")
    return values


def check_positive(domain: Domain, tensor: Any, field: str) -> None:
    """Require a symmetric tensor with positive eigenvalues. Collective."""
    values, demand = check_symmetric(domain, tensor, field), f"{field} must be positive definite"
    with fail_together(domain.comm):
        _require((values.diagonal(axis1=1, axis2=2) > 0).all(axis=1), values, demand)
        _require(np.linalg.eigvalsh(values / _scales(values))[:, 0] > _SINGULAR, values, demand)


def in_space(tensor: Any) -> Any:
    """A tensor of the plane or of space as 3 × 3, with zeros for what it lacks."""
    if tensor.ufl_shape == (3, 3):
        return tensor
    return ufl.as_matrix([[*tensor[0, :], 0], [*tensor[1, :], 0], [0, 0, 0]])


def leading(tensor: Any, size: int) -> Any:
    """The first rows and columns."""
    return tensor if tensor.ufl_shape[0] == size else part(tensor, range(size), range(size))


def part(tensor: Any, rows: Any, columns: Any) -> Any:
    return ufl.as_matrix([[tensor[i, j] for j in columns] for i in rows])


def _scales(values: np.ndarray) -> np.ndarray:
    roots = np.sqrt(abs(values.diagonal(axis1=1, axis2=2)))
    return roots[:, :, None] * roots[:, None]


def _require(holds: np.ndarray, values: np.ndarray, demand: str) -> None:
    if not holds.all():
        raise InputError(f"{demand}, not {values[holds.argmin()].tolist()}")
