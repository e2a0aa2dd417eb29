"""The choices of the online stage."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gmsfem_dolfinx.errors import check_choice, check_integer, check_number, from_keywords

_OF_ADAPTIVE = {"marking", "theta", "indicator", "max_dofs"}


@dataclass(frozen=True, kw_only=True)
class OnlineSettings:
    """The keywords of :meth:`gmsfem_dolfinx.Basis.solve`, checked."""

    tolerance: float = 1e-3
    method: str = "adaptive"
    marking: str = "adaptive"
    theta: float = 0.7
    indicator: str = "residual"
    max_iterations: int = 100
    max_dofs: int | None = None

    def __post_init__(self) -> None:
        check_number("tolerance", self.tolerance, at_most=1)
        check_choice("method", self.method, ("adaptive", "cg"))
        check_choice("marking", self.marking, ("adaptive", "all"))
        check_number("theta", self.theta, at_most=1)
        check_choice("indicator", self.indicator, ("residual", "spectral"))
        check_integer("max_iterations", self.max_iterations, 0)
        if self.max_dofs is not None:
            check_integer("max_dofs", self.max_dofs, 1)

    @classmethod
    def of(cls, given: Mapping[str, Any], quickest: str) -> "OnlineSettings":
        """The method is ``quickest``, unless the keywords name one or tune the adaptive one."""
        method = "adaptive" if _OF_ADAPTIVE & given.keys() else quickest
        return from_keywords(cls, {"method": method, **given})

    @property
    def budget(self) -> int:
        return self.max_dofs or sys.maxsize

    def is_spent(self, iteration: int, dofs: int) -> bool:
        return iteration == self.max_iterations or dofs >= self.budget
