"""Tiled problems that are small enough to expand, each with its plain DOLFINx solution."""

from functools import cache

from mpi4py import MPI

import dolfinx
import numpy as np
import plain
from scenarios import CUBE, SQUARE, ZERO

import gmsfem_dolfinx as gm


@cache
def cell(radius=0.3, mesh_size=0.125):
    holes = [(0.5, 0.45, radius)] if radius else []
    return gm.perforated_box(SQUARE, holes, mesh_size=mesh_size, periodic=True)


@cache
def lattice():
    """Struts, with no material at the box's corners or edges."""
    voxels = np.zeros((6, 6, 6), dtype=bool)
    voxels[2:4, 2:4, :] = voxels[2:4, :, 2:4] = voxels[:, 2:4, 2:4] = True
    return gm.read_image(voxels)


@cache
def sphere():
    return gm.perforated_box(CUBE, [(0.5, 0.5, 0.5, 0.3)], mesh_size=0.34, periodic=True)


@cache
def brickwork():
    """A tile of several pieces, which only its neighbours join."""
    pixels = np.zeros((8, 8), dtype=bool)
    pixels[3:5] = pixels[:, 5:7] = pixels[:3, 2] = True
    pixels[6:, 1:4] = pixels[6, 0] = pixels[6, 7] = pixels[0, 1:4] = True
    return gm.read_image(pixels, keep="all")


@cache
def scan():
    """It matches its mirror image only."""
    pixels = np.random.default_rng(3).uniform(size=(9, 7)) > 0.25
    return gm.read_image(pixels, keep="all")


@cache
def grouped(dim=2, unit=1.0, corner=0.0):
    """A box with a hole. Its cell group "band" crosses it along x, and "core" lies inside. Its
    facet groups are "floor" in the hole, "pad" in its top side, and "wire" in the material."""
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    full = create(MPI.COMM_WORLD, *(8, 8) if dim == 2 else (4, 4, 2))
    every = np.arange(full.topology.index_map(dim).size_local, dtype=np.int32)
    arms = dolfinx.mesh.compute_midpoints(full, dim, every)[:, :2] - 0.625
    mesh = dolfinx.mesh.create_submesh(full, dim, every[abs(arms).max(axis=1) > 0.125])[0]
    cells = {
        "band": lambda x: x[1] < 0.26,
        "core": lambda x: (abs(x[0] - 0.375) < 0.13) & (abs(x[1] - 0.625) < 0.13),
    }
    facets = {
        "floor": lambda x: np.isclose(x[1], 0.5) & (abs(x[0] - 0.625) < 0.13),
        "pad": lambda x: np.isclose(x[1], 1) & (x[0] < 0.26),
        "wire": lambda x: np.isclose(x[1], 0.25) & (x[0] < 0.51),
    }
    cell_tags, facet_tags = (
        {name: dolfinx.mesh.locate_entities(mesh, of, where) for name, where in groups.items()}
        for of, groups in ((dim, cells), (dim - 1, facets))
    )
    mesh.geometry.x[:, :dim] = (mesh.geometry.x[:, :dim] + corner) * unit
    return gm.Domain(mesh, cell_tags=cell_tags, facet_tags=facet_tags)


@cache
def pockets():
    """A channel along x, a sealed pocket, and one that lies across the tile's top and bottom."""
    rows = "..##.... ........ ######## ###.#### ........ .....##. ..##.##. ..##...."
    return gm.read_image(_pixels(rows), keep="all")


@cache
def twins(dim=2):
    """Some of its pixels touch at a corner only. In 3D those contacts run through two sides."""
    pixels = _pixels("#.###.# ###.### #.##..# .#.###. ####### .###.#. #.###.#")
    return gm.read_image(pixels if dim == 2 else np.array([pixels] * 2), keep="all")


def _pixels(rows):
    return np.array([list(row) for row in rows.split()]) == "#"


def mixed():
    tiles = {"A": cell(), "B": cell(0), "C": cell(0.15)}
    return gm.tiled(tiles, ["AABCA", "A.BAA", "ACB.A", "AAAA."])


DOMAINS = {
    "plate": lambda: gm.tiled(cell(), (7, 5)),
    "one": lambda: gm.tiled(cell(), (1, 1)),
    "row": lambda: gm.tiled(cell(), (9, 1)),
    "mixed": mixed,
    "pieces": lambda: gm.tiled(brickwork(), (5, 4), keep="largest"),
    "mirrored": lambda: gm.tiled(scan(), (4, 5), mirror=True, keep="largest"),
    "lattice": lambda: gm.tiled(lattice(), (3, 3, 3)),
    "slab": lambda: gm.tiled(sphere(), (4, 3, 1)),
}


def laplace(domain, whole):
    boundary = {"left": gm.Dirichlet(1), "right": gm.Flux(2), "holes": gm.Flux(-0.1)}
    fixed, loads = [("left", None, 1)], [("right", 2), ("holes", -0.1)]
    twin = gm.Laplace(whole, boundary={"left": ZERO})
    problem = gm.Laplace(domain, conductivity=2.0, source=3, boundary=boundary)
    return problem, plain.laplace(twin, conductivity=2.0, source=3, fixed=fixed, loads=loads)


def elasticity(domain, whole):
    material = {"young": 7.0, "poisson": 0.3}
    pull, weight = (1, 0.2, 0)[: domain.dim], (0, -0.1, 0.1)[: domain.dim]
    boundary = {"left": ZERO, "right": gm.Traction(pull)}
    twin = gm.Elasticity(whole, boundary={"left": ZERO}, **material)
    fixed = [("left", k, 0) for k in range(domain.dim)]
    reference = plain.elasticity(
        twin, fixed=fixed, source=weight, loads=[("right", pull)], **material
    )
    return gm.Elasticity(domain, source=weight, boundary=boundary, **material), reference


def stokes(domain, whole):
    push, walls = (1, 0, 0)[: domain.dim], ("holes", "bottom", "top")
    boundary = dict.fromkeys(walls, ZERO) | {"left": gm.Pressure(1)}
    fixed = [(name, k, 0) for name in walls for k in range(domain.dim)]
    reference = plain.stokes(
        gm.Stokes(whole, boundary=boundary), fixed=fixed, loads=[("left", push)]
    )
    return gm.Stokes(domain, boundary=boundary), reference


PHYSICS = {"laplace": laplace, "elasticity": elasticity, "stokes": stokes}


@cache
def array(name):
    return DOMAINS[name]()


@cache
def posed(physics, name):
    """A tiled problem, and its plain solution on the expanded domain."""
    return PHYSICS[physics](array(name), array(name).expanded())


def assert_agrees(pose, domain, tolerance=1e-8, coarse_grid=None):
    """The problem that ``pose`` makes of a domain has the same solution on its ``expanded()``."""
    # By default so small an array would be one coarse cell, and take no iteration.
    solution = gm.offline(pose(domain), coarse_grid=coarse_grid or domain.repeat).solve(
        tolerance=tolerance
    )
    assert_near(solution, gm.solve_fine(pose(domain.expanded())), tolerance)
    return solution


def assert_near(solution, reference, tolerance):
    errors = solution.errors(reference)
    assert solution.converged
    assert errors.pop("error_energy") <= 2 * tolerance
    assert max(errors.values()) <= 300 * tolerance, errors
