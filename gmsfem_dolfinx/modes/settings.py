"""The choices of the offline stage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_choice, check_integer, check_number
from gmsfem_dolfinx.geometry.grid import GRIDS, CoarseGrid

_THRESHOLD = 0.01


@dataclass(frozen=True, kw_only=True)
class OfflineSettings:
    """The keywords of :func:`gmsfem_dolfinx.offline`, checked."""

    coarse_grid: Sequence[int] | None = None
    coarse_cells: str | None = None
    coarse_shift: bool | None = None
    modes: int | None = None
    threshold: float = _THRESHOLD
    space: str = "enriched"
    partition_of_unity: str = "hat"
    snapshots: str = "auto"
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
        check_choice("snapshots", self.snapshots, ("auto", "randomized", "full"))
        check_integer("oversampling", self.oversampling, 0)
        check_integer("extra_snapshots", self.extra_snapshots, 1)
        check_integer("seed", self.seed, 0)

    def grid(self, box: np.ndarray) -> CoarseGrid:
        assert self.coarse_grid is not None and self.coarse_cells is not None
        return GRIDS[self.coarse_cells](box, tuple(self.coarse_grid))

    def screens(self, affine_fields: int) -> bool:
        """Whether affine and glued snapshots can give the modes that are asked for."""
        assert self.modes is not None
        is_usual = (
            self.space == "enriched" and self.threshold <= _THRESHOLD and not self.oversampling
        )
        return self.snapshots == "auto" and is_usual and self.modes <= affine_fields

    @property
    def proves_bound(self) -> bool:
        return self.snapshots == "full"

    @property
    def oversampled(self) -> bool:
        return self.oversampling > 0 and self.snapshots != "full"
