"""The choices of the offline stage."""

from collections.abc import Sequence
from dataclasses import dataclass

from gmsfem_dolfinx.errors import check_choice, check_integer, check_number


@dataclass(frozen=True, kw_only=True)
class OfflineSettings:
    """The keywords of :func:`gmsfem_dolfinx.offline`, checked."""

    coarse_grid: Sequence[int] | None = None
    modes: int | None = None
    threshold: float = 0.01
    space: str = "enriched"
    partition_of_unity: str = "hat"
    snapshots: str = "randomized"
    oversampling: int = 0
    extra_snapshots: int = 6
    seed: int = 0

    def __post_init__(self) -> None:
        if self.modes is not None:
            check_integer("modes", self.modes, 1)
        check_number("threshold", self.threshold)
        check_choice("space", self.space, ("enriched", "classic"))
        check_choice("partition_of_unity", self.partition_of_unity, ("hat", "multiscale"))
        check_choice("snapshots", self.snapshots, ("randomized", "full"))
        check_integer("oversampling", self.oversampling, 0)
        check_integer("extra_snapshots", self.extra_snapshots, 1)
        check_integer("seed", self.seed, 0)

    @property
    def classic(self) -> bool:
        return self.space == "classic"
