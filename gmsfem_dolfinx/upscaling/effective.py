"""Effective conductivity, permeability and stiffness."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gmsfem_dolfinx.errors import InputError, from_keywords
from gmsfem_dolfinx.geometry.domain import SIDES, Domain
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.online.settings import OnlineSettings
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.physics.elasticity import Elasticity
from gmsfem_dolfinx.physics.laplace import Laplace
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.results.solution import Solution
from gmsfem_dolfinx.upscaling.experiments import Experiments


@dataclass(frozen=True, eq=False)
class Upscaled:
    """The effective properties of a sample.

    Attributes:
        porosity: The share of the box that the domain fills, removed clusters included.
        tensor: The conductivity, the permeability, or the stiffness in Voigt order.
        tortuosity: For conductivity, by axis: what the domain would conduct as straight channels,
            over what it does.
        notes: Why entries are zero, and what is in doubt.
        solutions: The solutions behind the tensor.
    """

    porosity: float
    tensor: np.ndarray
    tortuosity: np.ndarray | None
    notes: tuple[str, ...]
    solutions: tuple[Solution, ...]
    _offline_settings: Mapping[str, Any] = field(repr=False)

    @property
    def converged(self) -> bool:
        return all(solution.converged for solution in self.solutions)


def upscale(
    domain: Domain,
    physics: type[Laplace | Elasticity | Stokes],
    *,
    offline: Mapping[str, Any] | None = None,
    online: Mapping[str, Any] | None = None,
    **material: Any,
) -> Upscaled:
    """The effective tensor of the sample in ``domain.box``. Collective.

    Args:
        physics: The class Laplace, Stokes or Elasticity.
        offline, online: Settings, as for :func:`offline` and :meth:`Basis.solve`.
        material: The coefficients that the class takes.
    """
    if physics not in (Laplace, Elasticity, Stokes):
        raise InputError(
            f"physics must be the class Laplace, Stokes or Elasticity, not {physics!r}"
        )
    if isinstance(domain, TiledDomain):
        raise InputError("upscale takes no tiled domain. Give it one tile, or the expanded().")
    if given := {"source", "boundary"} & material.keys():
        raise InputError(f"upscaling sets its own {given.pop()}")
    from_keywords(OnlineSettings, online or {})
    experiments = Experiments(domain, physics, material, offline or {}, online or {})
    tensor = experiments.stiffness() if physics is Elasticity else experiments.transport()
    notes = tuple(
        f"The sample does not percolate along {'xyz'[axis]}: no connected part joins {low} to "
        f"{high}, so the tensor is zero in that direction."
        for axis, (low, high) in enumerate(SIDES[: domain.dim])
        if not experiments.percolates[axis]
    ) + tuple(experiments.notes)
    for note in notes:
        notice(domain.comm, note)
    porosity = (domain.volume + domain.removed_volume) / experiments.box_volume
    tortuosity = experiments.tortuosity(tensor, porosity) if physics is Laplace else None
    solutions = tuple(experiments.solutions)
    return Upscaled(porosity, tensor, tortuosity, notes, solutions, experiments.offline_settings)
