"""Effective conductivity, permeability and stiffness."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_choice, from_keywords
from gmsfem_dolfinx.geometry.domain import SIDES, Domain
from gmsfem_dolfinx.geometry.images.voxel_scan import VoxelScan
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.online.settings import OnlineSettings
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.physics.elasticity import Elasticity, check_given
from gmsfem_dolfinx.physics.laplace import Laplace
from gmsfem_dolfinx.physics.problem import degree_option
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.physics.tensors import tensor_size
from gmsfem_dolfinx.results.solution import Solution
from gmsfem_dolfinx.upscaling.experiments import Experiments
from gmsfem_dolfinx.upscaling.periodic import PeriodicExperiments
from gmsfem_dolfinx.upscaling.scans.experiments import ScanExperiments
from gmsfem_dolfinx.upscaling.scans.solution import VoxelSolution, plot_fields, save_fields
from gmsfem_dolfinx.upscaling.tensors import strains_within


@dataclass(frozen=True, eq=False)
class Upscaled:
    """The effective properties of a sample. Entries of axes that were not asked for are NaN.

    Attributes:
        porosity: The share of the box that the domain fills, removed clusters included.
        tensor: The conductivity, the permeability, or the stiffness in Voigt order.
        tortuosity: For conductivity, by axis: what the domain would conduct as straight channels,
            over what it does.
        notes: Why entries are zero, and what is in doubt.
        solutions: The solutions behind the tensor.
        lower: With ``bounds``, by axis: a bound on the exact conductivity of the voxels' geometry,
            whatever the tolerance.
        upper: The bound from the other side.
    """

    porosity: float
    tensor: np.ndarray
    tortuosity: np.ndarray | None
    notes: tuple[str, ...]
    solutions: tuple[Solution | VoxelSolution, ...] = field(repr=False)
    _offline_settings: Mapping[str, Any] = field(repr=False)
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None

    @property
    def converged(self) -> bool:
        """Whether every solve behind the tensor reached its tolerance."""
        return all(solution.converged for solution in self.solutions)

    def save(self, path: str | Path) -> Path:
        """Write the fields on a scan as one .vti image. Collective."""
        return save_fields(self._on_voxels("save"), Path(path))

    def plot(self, path: str | Path) -> Path:
        """Draw what each load raises in a scan; in 3D, on a slice through it. Collective."""
        return plot_fields(self._on_voxels("plot"), path)

    def _on_voxels(self, what: str) -> list[VoxelSolution]:
        if not self.solutions:
            raise InputError(f"the sample does not percolate, so there is no field to {what}")
        if not isinstance(self.solutions[0], VoxelSolution):
            raise InputError(f"on a mesh, {what} each of the result's solutions")
        return [one for one in self.solutions if isinstance(one, VoxelSolution) and one._fields]


def upscale(
    domain: Domain | VoxelScan,
    physics: type[Laplace | Elasticity | Stokes],
    *,
    conditions: str = "sample",
    axes: Sequence[str] | None = None,
    bounds: bool = False,
    offline: Mapping[str, Any] | None = None,
    online: Mapping[str, Any] | None = None,
    **material: Any,
) -> Upscaled:
    """The effective tensor of the sample in ``domain.box``. Collective.

    Args:
        domain: A mesh, or the voxels from :func:`read_scan`.
        physics: The class Laplace, Stokes or Elasticity.
        conditions: "sample" for a piece cut out of a material, or "periodic" for a cell that
            repeats. That may be a parallelogram or a hexagon too.
        axes: Those to load, such as ``["x"]``. By default all.
        bounds: Whether to bound the conductivity of a scan from both sides.
        offline, online: Settings, as for :func:`offline` and :meth:`Basis.solve`.
        material: The coefficients that the class takes.
    """
    if physics not in (Laplace, Elasticity, Stokes):
        raise InputError(
            f"physics must be the class Laplace, Stokes or Elasticity, not {physics!r}"
        )
    if isinstance(domain, TiledDomain):
        raise InputError("upscale takes no tiled domain. Give it one tile, or the expanded().")
    if given := {"source", "boundary", "points"} & material.keys():
        raise InputError(f"upscaling sets its own {given.pop()}")
    if material.get("temperature_change") is not None:
        raise InputError("upscaling sets its own loads, so it takes no temperature_change")
    if physics is Elasticity:
        check_given(material)
    check_conditions(conditions, bounds)
    if conditions == "periodic":
        domain = domain._with_all_clusters()
    if isinstance(domain, VoxelScan):
        _refuse_on_voxels(material, domain.dim)
    from_keywords(OnlineSettings, online or {})
    check_bounds(bounds, physics, isinstance(domain, VoxelScan))
    asked, settings = chosen_axes(axes, domain.dim), (offline or {}, online or {})
    experiments: ScanExperiments | Experiments | PeriodicExperiments
    if isinstance(domain, VoxelScan):
        experiments = ScanExperiments(domain, physics, material, *settings, bounds)
    else:
        on_mesh = PeriodicExperiments if conditions == "periodic" else Experiments
        experiments = on_mesh(domain, physics, material, *settings)

    loaded, is_elastic = asked & experiments.percolates, physics is Elasticity
    known, found = (strains_within(mask) if is_elastic else mask for mask in (asked, loaded))
    tensor = np.where(np.outer(known, known), 0.0, np.nan)
    tortuosity = np.where(asked, np.inf, np.nan) if physics is Laplace else None
    if loaded.any():
        measure = experiments.stiffness if is_elastic else experiments.transport
        tensor[np.ix_(found, found)] = measure(loaded)
        if tortuosity is not None:
            straight = experiments.porosity * experiments.mean_conductivity() * np.ones(domain.dim)
            tortuosity[loaded] = straight[loaded] / tensor.diagonal()[loaded]
    lower = upper = None
    if bounds and isinstance(experiments, ScanExperiments):
        upper = tensor.diagonal().copy()
        # Where the two meet, as in layers, round-off may put them the wrong way round.
        lower = np.minimum(experiments.lower_bounds(loaded), upper)
    notes = (*map(_no_path, np.flatnonzero(asked & ~loaded).tolist()), *experiments.notes)
    for note in notes:
        notice(domain.comm, note)
    solutions = tuple[Solution | VoxelSolution, ...](experiments.solutions)
    used = experiments.offline_settings
    return Upscaled(experiments.porosity, tensor, tortuosity, notes, solutions, used, lower, upper)


def chosen_axes(axes: Any, dim: int) -> np.ndarray:
    """A user's ``axes`` as a mask."""
    names = tuple("xyz"[:dim])
    if axes is None:
        return np.ones(dim, dtype=bool)
    if not isinstance(axes, list | tuple) or not axes:
        raise InputError(f'axes must list some of {", ".join(names)}, such as ["x"]; not {axes!r}')
    for axis in axes:
        check_choice("axis", axis, names)
    return np.isin(names, axes)


def check_conditions(conditions: Any, bounds: Any) -> None:
    check_choice("conditions", conditions, ("sample", "periodic"))
    if conditions == "periodic" and bounds:
        raise InputError("bounds are for a sample between sealed sides, not for a periodic cell")


def check_bounds(bounds: Any, physics: type, on_voxels: bool) -> None:
    if not isinstance(bounds, bool):
        raise InputError(f"bounds must be true or false, not {bounds!r}")
    if bounds and physics is not Laplace:
        raise InputError("bounds are for conductivity only. Raise refine until the tensor settles.")
    if bounds and not on_voxels:
        raise InputError(
            "bounds need the voxels of an image: use cells = 'voxels', or in Python read_scan"
        )


def _refuse_on_voxels(material: Mapping[str, Any], dim: int) -> None:
    unfit = {
        "degree = 2": degree_option(material.get("degree", 1)),
        "stiffness": material.get("stiffness") is not None,
        "tensor of conductivity": tensor_size(material.get("conductivity"), (dim,)),
    }
    for what in (name for name, is_given in unfit.items() if is_given):
        raise InputError(
            f"upscaling on the voxels of a scan takes no {what}. Use cells = 'simplices', or in "
            "Python read_image."
        )


def _no_path(axis: int) -> str:
    low, high = SIDES[axis]
    return (
        f"The sample does not percolate along {'xyz'[axis]}: no connected part joins {low} to "
        f"{high}, so the tensor is zero in that direction."
    )
