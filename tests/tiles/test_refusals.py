"""What a tiled domain cannot take is refused by name."""

import numpy as np
import pytest
import ufl
from arrays import array, cell, grouped, pockets, posed
from petsc4py import PETSc
from scenarios import ZERO

import gmsfem_dolfinx as gm


def heat(**keywords):
    return gm.Laplace(array("mixed"), **{"boundary": {"left": ZERO}} | keywords)


def symbol():
    return ufl.SpatialCoordinate(cell().mesh)[0]


def basis():
    return gm.offline(heat(source=1))


def solid(domain, boundary):
    return gm.Elasticity(domain, young=1, poisson=0.3, boundary=boundary)


def weighed(domain, boundary):
    return gm.offline(solid(domain, boundary)).solve(source=(0, -1))


def precondition():
    ksp = PETSc.KSP().create()
    try:
        basis().precondition(ksp)
    finally:
        ksp.destroy()


def in_last_tile(x):
    return np.where((x[0] > 4.2) & (x[1] > 3.2), np.nan, 1)


REFUSALS = [
    (lambda: gm.offline(heat().expanded(), coarse_shift=True), "coarse_shift is for tiled"),
    (lambda: gm.offline(heat(), coarse_shift=1), "coarse_shift must be true or false"),
    (lambda: heat(conductivity=lambda x: 1 + x[0]), "conductivity must be a number"),
    (lambda: heat(conductivity=1 + symbol()), "conductivity must be a number"),
    (lambda: heat(conductivity={"A": 1}), "conductivity leaves cells without"),
    (lambda: heat(conductivity={"D": 1}), "unknown .*'D'"),
    (lambda: heat(conductivity={"B": -1, "default": 1}), "must be positive"),
    (lambda: heat(source=symbol()), "source cannot be a UFL"),
    (lambda: heat(source=(1, 2)), "source must be a number"),
    (lambda: heat(source=lambda x: x), r"source must return .*\(n,\)"),
    (lambda: heat(source={"A": lambda x: x[0]}), "source of group 'A' must be a number"),
    (lambda: heat(boundary={"left": gm.Dirichlet(symbol())}), "'left' cannot be a UFL"),
    (lambda: heat(boundary={"left": ZERO, "top": gm.Flux(symbol())}), "'top' cannot be a UFL"),
    (lambda: heat(boundary={"lefty": ZERO}), "did you mean 'left'"),
    (lambda: heat(boundary={"left": ZERO, "front": ZERO}), "'front'"),
    (lambda: heat(boundary={"left": ZERO, "top": gm.Pressure(1)}), "takes flux, not pressure"),
    (lambda: gm.offline(heat(boundary={}, source=1)).solve(), "net source and flux is"),
    (lambda: weighed(array("plate"), {"left": gm.Dirichlet(x=0)}), "floating body"),
    (lambda: weighed(gm.tiled(pockets(), (2, 2)), {"left": ZERO}), "one of 12, .*largest"),
    (lambda: weighed(gm.tiled({"A": cell()}, ["A.", ".A"]), {"left": ZERO}), r"body at \(1"),
    (lambda: solid(gm.tiled({"A": cell()}, ["A."]), {"right": ZERO}), "'right' has no facets"),
    (lambda: solid(gm.tiled(grouped(), (2, 2)), {"wire": gm.Pressure(1)}), "runs inside"),
    (lambda: gm.Operator(array("plate"), lambda u, v: u * v * ufl.dx), "an Operator cannot"),
    (lambda: gm.offline(heat(), space="classic"), "no space = 'classic'"),
    (lambda: gm.offline(heat(), oversampling=2), "no oversampling"),
    (lambda: gm.offline(heat(), coarse_cells="simplices"), "no coarse_cells = 'simplices'"),
    (lambda: basis().solve(start=posed("laplace", "mixed")[1]), "start needs a mesh"),
    (lambda: basis().solve(source=symbol()), "source cannot be a UFL"),
    (lambda: basis().solve(source=in_last_tile), "source is not finite"),
    (lambda: basis().solve(boundary={"top": ZERO}), "constrain other unknowns"),
    (lambda: basis().updated(heat().expanded()), "not on a tiled domain"),
    (lambda: gm.offline(heat().expanded()).updated(heat()), "tiled domain"),
    (precondition, "the preconditioner needs a mesh"),
    (lambda: gm.Superposition([basis().solve()]), "a Superposition needs a mesh"),
    (lambda: gm.upscale(array("plate"), gm.Laplace), "upscale takes no tiled"),
    (lambda: heat().space, "space needs a mesh"),
]


@pytest.mark.parametrize(("attempt", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_the_error_names_the_cause(attempt, cause):
    with pytest.raises(gm.InputError, match=cause):
        attempt()
