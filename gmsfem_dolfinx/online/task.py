"""All that the online stage knows of a load, and of the fine problem behind it."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from gmsfem_dolfinx.algebra.fields import BlockFields
from gmsfem_dolfinx.algebra.submesh import BlockLoad


class Task(Protocol):
    """A load less that of its offset and of a *base*: the field that earlier tasks have found.

    Attributes:
        loads: By kind of held block.
        start: A reduced vector to start from.
        is_driven, is_held: Whether the first task had forces, and values other than zero.
        energy_misleads: Whether another offset could leave much less energy.
        rigid_energy: Tells how much of a field's it could take out, where no restart is to.
        floor: The error in energy that rounding the data, the offset and the base leaves.
        base_size: The base's energy norm, if there is one.
        rest_level: The norm below which a field is the round-off of its pressure.
        can_restart: Whether the true residual of a field is within reach.
    """

    loads: Mapping[int, BlockLoad]
    start: np.ndarray | None
    is_driven: bool
    is_held: bool
    energy_misleads: bool
    floor: float
    base_size: float | None
    rest_level: float
    can_restart: bool

    @property
    def rigid_energy(self) -> Callable[[BlockFields], float] | None: ...

    def restarted(self, found: BlockFields) -> "Task":
        """The task of finding what the base and ``found`` still miss. Collective."""
        ...
