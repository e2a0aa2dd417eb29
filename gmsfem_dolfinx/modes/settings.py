"""The choices of the offline stage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_choice, check_integer, check_number
from gmsfem_dolfinx.geometry.grid import GRIDS, CoarseGrid


@dataclass(frozen=True, kw_only=True)
class OfflineSettings:
    """The keywords of :func:`gmsfem_dolfinx.offline`, checked."""

    coarse_grid: Sequence[int] | None = None
    coarse_cells: str | None = None
    coarse_shift: bool | None = None
    modes: int | None = None
    threshold: float = 0.01
    space: str = "enriched"
    partition_of_unity: str = "hat"
    snapshots: str = "randomized"
    oversampling: int = 0
    extra_snapshots: int = 6
    seed: int = 0

    def __post_init__(self) -> None:
        if self.coarse_cells is not None:
            check_choice("coarse_cells", self.coarse_cells, tuple(GRIDS))
        if not isinstance(self.coarse_shift, bool | None):
            raise InputError(f"coarse_shift must be true or false, not {self.coarse_shift!r}")
        if self.modes is not None:
            check_integer("modes", self.modes, 1)
        check_number("threshold", self.threshold)
        check_choice("space", self.space, ("enriched", "classic"))
        check_choice("partition_of_unity", self.partition_of_unity, ("hat", "multiscale"))
        check_choice("snapshots", self.snapshots, ("randomized", "full"))
        check_integer("oversampling", self.oversampling, 0)
        check_integer("extra_snapshots", self.extra_snapshots, 1)
        check_integer("seed", self.seed, 0)

    def grid(self, box: np.ndarray) -> CoarseGrid:
        assert self.coarse_grid is not None and self.coarse_cells is not None
        return GRIDS[self.coarse_cells](box, tuple(self.coarse_grid))

    @property
    def oversampled(self) -> bool:
        return self.oversampling > 0 and self.snapshots == "randomized"
