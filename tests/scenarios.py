"""Small problems, each with its plain DOLFINx solution. Each is built once a process."""

from functools import cache

from mpi4py import MPI

import dolfinx
import numpy as np
import plain

import gmsfem_dolfinx as gm

SQUARE, CUBE = [(0, 0), (1, 1)], [(0, 0, 0), (1, 1, 1)]
# They overlap, cross the box, split coarse cells and swallow one.
HOLES = [
    (0.3, 0.3, 0.2),
    (0.45, 0.42, 0.09),
    (0.75, 0.7, 0.13),
    (1.0, 0.2, 0.1),
    (0.2, 0.8, 0.06),
    (0.62, 0.12, 0.05),
    (0.5, 0.85, 0.01),
]
ZERO = gm.Dirichlet(0)


@cache
def square(mesh_size=0.025, coarse_grid=(5, 5)):
    return gm.perforated_box(SQUARE, HOLES, mesh_size=mesh_size, coarse_grid=coarse_grid)


@cache
def cube():
    return gm.perforated_box(CUBE, [(0.4, 0.5, 0.5, 0.25), (0.9, 0.9, 0.1, 0.25)], mesh_size=0.14)


def notched(cells=12, comm=MPI.COMM_WORLD):
    """A square with a square hole, which no mesher's release can change."""
    mesh = dolfinx.mesh.create_unit_square(comm, cells, cells)
    kept = dolfinx.mesh.locate_entities(mesh, 2, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.12)
    return gm.Domain(dolfinx.mesh.create_submesh(mesh, 2, kept)[0])


def inclusions(x):
    """Stiff islands and channels, a million times the rest, that cross the coarse edges."""
    islands = np.sin(23 * x[0]) * np.sin(19 * x[1]) > 0.55
    channel = (abs(x[1] - 0.57 - 0.05 * x[0]) < 0.02) & (abs(x[0] - 0.5) < 0.42)
    return np.where(islands | channel, 1e6, 1.0)


def _laplace(domain, conductivity=1.0):
    boundary = {"left": gm.Dirichlet(1), "right": gm.Flux(2)}
    problem = gm.Laplace(domain, conductivity=conductivity, source=3, boundary=boundary)
    fixed, loads = [("left", None, 1)], [("right", 2)]
    return problem, plain.laplace(
        problem, conductivity=conductivity, source=3, fixed=fixed, loads=loads
    )


def _free_holes(domain, young=1.0):
    dim = domain.dim
    material, pull = {"young": young, "poisson": 0.3}, (1, 0.2, 0)[:dim]
    names = ("left", "bottom", "back")[:dim]
    boundary = {name: gm.Dirichlet(**{axis: 0.1}) for name, axis in zip(names, "xyz", strict=False)}
    problem = gm.Elasticity(domain, boundary=boundary | {"right": gm.Traction(pull)}, **material)
    fixed = [(name, k, 0.1) for k, name in enumerate(names)]
    return problem, plain.elasticity(problem, fixed=fixed, loads=[("right", pull)], **material)


def _clamped_holes(domain):
    data = {"young": 1e9, "poisson": 0.22, "source": (1e7, 1e7)}
    problem = gm.Elasticity(domain, boundary={"holes": ZERO, "left": gm.Dirichlet(x=0)}, **data)
    return problem, plain.elasticity(
        problem, fixed=[("holes", None, (0, 0)), ("left", 0, 0)], **data
    )


def _open_flow(domain):
    source, zero = (1, 1, 0)[: domain.dim], (0,) * domain.dim
    problem = gm.Stokes(domain, source=source, boundary={"holes": ZERO})
    return problem, plain.stokes(problem, source=source, fixed=[("holes", None, zero)])


def _channel(domain):
    slip = gm.Dirichlet(y=0)
    boundary = {"left": gm.Pressure(5), "bottom": slip, "top": slip, "holes": ZERO}
    fixed = [("bottom", 1, 0), ("top", 1, 0), ("holes", None, (0, 0))]
    problem = gm.Stokes(domain, boundary=boundary)
    return problem, plain.stokes(problem, fixed=fixed, loads=[("left", (5, 0))])


def _cavity(domain):
    walls = ("left", "right", "bottom", "holes")
    problem = gm.Stokes(domain, boundary=dict.fromkeys(walls, ZERO) | {"top": gm.Dirichlet((1, 0))})
    fixed = [("top", None, (1, 0)), *[(wall, None, (0, 0)) for wall in walls]]
    return problem, plain.stokes(problem, fixed=fixed, enclosed=True)


_BUILDERS = {
    "laplace": lambda: _laplace(square()),
    "laplace-contrast": lambda: _laplace(square(), inclusions),
    "laplace-3d": lambda: _laplace(cube()),
    "elasticity-clamped": lambda: _clamped_holes(square()),
    "elasticity-free": lambda: _free_holes(square()),
    "elasticity-contrast": lambda: _free_holes(square(), inclusions),
    "elasticity-3d": lambda: _free_holes(cube()),
    "stokes-open": lambda: _open_flow(square(0.04)),
    "stokes-channel": lambda: _channel(square(0.04)),
    "stokes-cavity": lambda: _cavity(square(0.04)),
    "stokes-3d": lambda: _open_flow(cube()),
}
NAMES = tuple(_BUILDERS)
ONE_OF_EACH = ("laplace", "elasticity-free", "stokes-channel")


@cache
def scenario(name):
    """The problem and its plain solution."""
    return _BUILDERS[name]()


@cache
def basis_of(name):
    return gm.offline(scenario(name)[0])


def energy_error(solution, reference):
    return solution.errors(reference)["error_energy"]
