"""The benchmark problems."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

import gmsfem_dolfinx as gm

POISSON = 0.22


@dataclass(frozen=True)
class Case:
    """A unit box with random holes under a body force, held at its holes or at its left side."""

    title: str
    physics: type
    holes: int
    mesh_size: float
    held: str = "holes"
    contrast: float = 1.0
    dim: int = 2

    def scaled(self, factor: float) -> "Case":
        """The same medium with ``factor`` times the holes and the unknowns."""
        mesh_size = self.mesh_size / factor ** (1 / self.dim)
        return replace(self, holes=max(round(self.holes * factor), 1), mesh_size=mesh_size)

    def domain(self) -> gm.Domain:
        box, solid = [(0,) * self.dim, (1,) * self.dim], {2: 0.2, 3: 0.1}[self.dim]
        radius = (solid / self.holes / {2: np.pi, 3: 4 * np.pi / 3}[self.dim]) ** (1 / self.dim)
        holes = gm.random_packing(box, porosity=1 - solid, radius=radius)
        return gm.perforated_box(box, holes, mesh_size=self.mesh_size)

    def coefficient(self, x: np.ndarray) -> np.ndarray:
        """Stiff islands, about one for every four holes, that follow neither holes nor grid."""
        waves = np.sqrt(self.holes) * np.array([2.3, 1.9])
        return np.where(np.sin(waves[0] * x[0]) * np.sin(waves[1] * x[1]) > 0.55, self.contrast, 1)

    @property
    def walls(self) -> tuple[str, ...]:
        return (self.held,)

    @property
    def source(self) -> Any:
        return 1.0 if self.physics is gm.Laplace else (1.0,) * self.dim

    def problem(self, domain: gm.Domain, value: Any = None) -> Any:
        if value is None:
            value = self.coefficient if self.contrast != 1 else 1.0
        material = {
            gm.Laplace: {"conductivity": value},
            gm.Elasticity: {"young": value, "poisson": POISSON},
            gm.Stokes: {"viscosity": value},
        }[self.physics]
        boundary = dict.fromkeys(self.walls, gm.Dirichlet(0))
        return self.physics(domain, source=self.source, boundary=boundary, **material)


@dataclass(frozen=True)
class Porous(Case):
    """Flow along x through smoothed noise, in a unit box of voxels with closed sides."""

    def domain(self) -> gm.Domain:
        voxels = max(round(1 / self.mesh_size), 8)
        noise = np.random.default_rng(0).standard_normal((voxels,) * self.dim)
        smooth = ndimage.gaussian_filter(noise, 2, mode="wrap")
        return gm.read_image(smooth < np.quantile(smooth, 0.45), pixel_size=1 / voxels)

    @property
    def walls(self) -> tuple[str, ...]:
        return "holes", "bottom", "top", "front", "back"


_CLAMPED = Case("Elasticity, clamped holes", gm.Elasticity, 1600, 0.00138)
_FREE = replace(_CLAMPED, title="Elasticity, free holes", held="left")
_SPHERES = Case("3D elasticity, free holes", gm.Elasticity, 125, 0.0205, held="left", dim=3)
CASES = {
    "clamped": _CLAMPED,
    "free": _FREE,
    "clamped-contrast": replace(_CLAMPED, title="Clamped holes, contrast 1e6", contrast=1e6),
    "free-contrast": replace(_FREE, title="Free holes, contrast 1e6", contrast=1e6),
    "stokes": Case("Stokes", gm.Stokes, 1000, 0.0032),
    "spheres": _SPHERES,
    "spheres-contrast": replace(_SPHERES, title="3D elasticity, contrast 1e6", contrast=1e6),
    "porous": Porous("3D flow in a porous sample", gm.Stokes, 0, 1 / 32, dim=3),
    "laplace": Case("Laplace", gm.Laplace, 1600, 0.00097, held="left"),
}
