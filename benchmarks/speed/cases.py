"""The benchmark problems."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
    def source(self) -> Any:
        return 1.0 if self.physics is gm.Laplace else (1.0,) * self.dim

    def problem(self, domain: gm.Domain) -> Any:
        value = self.coefficient if self.contrast != 1 else 1.0
        material = {
            gm.Laplace: {"conductivity": value},
            gm.Elasticity: {"young": value, "poisson": POISSON},
            gm.Stokes: {"viscosity": value},
        }[self.physics]
        boundary = {self.held: gm.Dirichlet(0)}
        return self.physics(domain, source=self.source, boundary=boundary, **material)


_CLAMPED = Case("Elasticity, clamped holes", gm.Elasticity, 1600, 0.00138)
_FREE = replace(_CLAMPED, title="Elasticity, free holes", held="left")
CASES = {
    "clamped": _CLAMPED,
    "free": _FREE,
    "clamped-contrast": replace(_CLAMPED, title="Clamped holes, contrast 1e6", contrast=1e6),
    "free-contrast": replace(_FREE, title="Free holes, contrast 1e6", contrast=1e6),
    "stokes": Case("Stokes", gm.Stokes, 1000, 0.0032),
    "spheres": Case("3D elasticity, free holes", gm.Elasticity, 125, 0.0205, held="left", dim=3),
    "laplace": Case("Laplace", gm.Laplace, 1600, 0.00097, held="left"),
}
