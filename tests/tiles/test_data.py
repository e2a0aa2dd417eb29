"""Sources, boundary data and materials mean on an array what they mean on its expanded domain."""

import numpy as np
import pytest
from arrays import array, assert_agrees, assert_near, cell, grouped, twins
from scenarios import ZERO

import gmsfem_dolfinx as gm

STEEL = {"young": 2e11, "poisson": 0.3}


def wave(x):
    return np.sin(1.3 * x[0] + 0.4) * np.cos(0.7 * x[1]) + 0.2 * x[2]


def disc(x):
    return 1.0 * (np.hypot(x[0] - 1.9, x[1] - 1.3) < 1.137)


def vector(scalar, dim):
    return lambda x: np.array([scalar(x), 1 - scalar(x), x[0] * scalar(x)])[:dim]


def two_kinds(dim):
    rows = ["AB.A", "BAAB", "A.BA"]
    layout = rows if dim == 2 else [rows[1:], rows[:2]]
    return gm.tiled({"A": grouped(dim), "B": grouped(dim)}, layout)


@pytest.mark.parametrize("data", [wave, disc])
@pytest.mark.parametrize("name", ["mixed", "mirrored", "slab"])
def test_data_may_vary_over_the_whole(name, data):
    def heat(domain):
        boundary = {"left": gm.Dirichlet(wave), "right": gm.Flux(data), "holes": gm.Flux(data)}
        return gm.Laplace(domain, source=data, boundary=boundary)

    def solid(domain):
        push = vector(data, domain.dim)
        boundary = {
            "left": gm.Dirichlet(vector(wave, domain.dim)),
            "top": [gm.Dirichlet(y=data), gm.Traction(push)],
            "holes": gm.Pressure(data),
        }
        return gm.Elasticity(domain, young=9, poisson=0.3, source=push, boundary=boundary)

    assert_agrees(heat, array(name))
    assert_agrees(solid, array(name))


@pytest.mark.parametrize("seam", range(1, 9))
def test_data_that_jump_at_a_seam_do_not_tear_it(seam):
    def step(x):
        return 1.0 * (x[0] > seam * 0.1)

    def pose(domain):
        return gm.Laplace(domain, source=step, boundary={"top": gm.Dirichlet(step)})

    assert_agrees(pose, gm.tiled(grouped(unit=0.1), (9, 2)))


@pytest.mark.parametrize("dim", [2, 3])
def test_materials_sources_and_conditions_by_group(dim):
    material = {"A/core": 50, "B/band": 0.1, "default": 1}

    def heat(domain):
        boundary = {"floor": gm.Dirichlet(wave), "pad": gm.Flux(3), "holes": gm.Flux(-1)}
        return gm.Laplace(domain, conductivity=material, source={"B": 2}, boundary=boundary)

    def solid(domain):
        boundary = {"wire": ZERO, "floor": gm.Pressure(wave), "pad": gm.Dirichlet(y=0.1)}
        poisson, source = {"A": 0.2, "B": 0.4}, {"core": (1, 2, 3)[:dim]}
        return gm.Elasticity(
            domain, young=material, poisson=poisson, source=source, boundary=boundary
        )

    assert_agrees(heat, two_kinds(dim))
    assert_agrees(solid, two_kinds(dim))


@pytest.mark.parametrize("contrast", [1e-8, 1e8])
@pytest.mark.parametrize("group", ["B", "band", "A/band", "core"])
def test_high_contrast(group, contrast):
    material = {group: contrast, "default": 1}

    def heat(domain):
        return gm.Laplace(domain, conductivity=material, source=1, boundary={"top": ZERO})

    def solid(domain):
        boundary = {"top": ZERO, "bottom": gm.Traction((1, 0.3))}
        return gm.Elasticity(domain, young=material, poisson=0.3, boundary=boundary)

    assert_agrees(heat, two_kinds(2), 1e-7)
    assert_agrees(solid, two_kinds(2), 1e-7)


@pytest.mark.parametrize(("unit", "corner"), [(1e-6, 0), (1e3, -2.3), (0.37, 1e4)])
def test_units_and_places_do_not_matter(unit, corner):
    def pose(domain):
        pull = gm.Traction(lambda x: 1e8 * vector(wave, 2)(x / unit - corner))
        return gm.Elasticity(domain, boundary={"left": ZERO, "right": pull}, **STEEL)

    assert_agrees(pose, gm.tiled(grouped(2, unit, corner), (5, 3)), 1e-7)


@pytest.mark.parametrize("coarse_grid", [(3, 3), (2, 2), (6, 9)], ids=str)
def test_a_corner_that_only_a_neighbours_facet_holds(coarse_grid):
    def pose(domain):
        return gm.Laplace(domain, source=1, boundary={"holes": gm.Dirichlet(wave)})

    for rows in (["AAA", "A.A", "AAA"], ["AA.", "A.A", "AAA"]):
        assert_agrees(pose, gm.tiled({"A": cell(0)}, rows), coarse_grid=coarse_grid)


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("coarse_grid", [(4, 3), (2, 2), (8, 9)], ids=str)
def test_twin_nodes(coarse_grid, mirror):
    def pose(domain):
        boundary = {"left": gm.Dirichlet(vector(wave, 2)), "holes": gm.Pressure(wave)}
        return gm.Elasticity(domain, young=1, poisson=0.3, boundary=boundary)

    domain = gm.tiled(twins(), (4, 3), mirror=mirror, keep=["left"])
    assert_agrees(pose, domain, 1e-7, coarse_grid=coarse_grid)
    assert pose(domain).fine_dofs == pose(domain.expanded()).fine_dofs


def test_twin_nodes_in_a_seam_meet_their_own_partners():
    def pose(domain):
        return gm.Laplace(domain, source=wave, boundary={"back": ZERO, "left": ZERO})

    assert_agrees(pose, gm.tiled(twins(3), (1, 1, 3)))


@pytest.mark.parametrize("method", ["cg", "adaptive"])
@pytest.mark.parametrize("keep_online", [False, True])
def test_many_loads(keep_online, method):
    def pose(domain):
        return gm.Laplace(domain, source=1, boundary={"left": ZERO, "top": gm.Flux(1)})

    loads = [
        gm.Load(source=wave),
        gm.Load(boundary={"left": gm.Dirichlet(wave), "holes": gm.Flux(2)}),
        gm.Load(source={"B": 4}, boundary={"top": gm.Flux(0), "left": gm.Dirichlet(300)}),
        gm.Load(),
    ]
    basis = gm.offline(pose(array("mixed")), coarse_grid=(5, 4))
    whole = pose(array("mixed").expanded())
    solutions = basis.solve_many(loads, keep_online=keep_online, tolerance=1e-7, method=method)
    for load, solution in zip(loads, solutions, strict=True):
        reference = gm.solve_fine(whole, source=load.source, boundary=load.boundary)
        assert_near(solution, reference, 1e-7)
