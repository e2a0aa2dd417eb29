"""The choices of the online stage."""

from dataclasses import dataclass

from gmsfem_dolfinx.errors import check_choice, check_integer, check_number


@dataclass(frozen=True, kw_only=True)
class OnlineSettings:
    """The keywords of :meth:`gmsfem_dolfinx.Basis.solve`, checked."""

    tolerance: float = 1e-3
    marking: str = "adaptive"
    theta: float = 0.7
    indicator: str = "residual"
    max_iterations: int = 100
    max_dofs: int | None = None

    def __post_init__(self) -> None:
        check_number("tolerance", self.tolerance, at_most=1)
        check_choice("marking", self.marking, ("adaptive", "all"))
        check_number("theta", self.theta, at_most=1)
        check_choice("indicator", self.indicator, ("residual", "spectral"))
        check_integer("max_iterations", self.max_iterations, 0)
        if self.max_dofs is not None:
            check_integer("max_dofs", self.max_dofs, 1)
