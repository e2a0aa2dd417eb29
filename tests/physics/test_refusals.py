"""Problems that cannot be solved are refused, with the cause."""

import numpy as np
import pytest
import ufl
from scenarios import SQUARE, ZERO, notched

import gmsfem_dolfinx as gm

HELD = {"left": ZERO}
STEEL = {"young": 1, "poisson": 0.3}
PUSHED = {"source": (1, -1)}


@pytest.mark.parametrize(
    ("physics", "keywords", "cause"),
    [
        (gm.Laplace, {"source": 1}, "floating"),
        (gm.Stokes, PUSHED | {"boundary": {"bottom": gm.Dirichlet(y=0)}}, "floating"),
        (gm.Elasticity, STEEL | PUSHED | {"boundary": {"left": gm.Dirichlet(x=0)}}, "floating"),
        (
            gm.Elasticity,
            STEEL | PUSHED | {"boundary": {"left": gm.Dirichlet(y=0), "bottom": gm.Dirichlet(x=0)}},
            "floating",
        ),
        (gm.Laplace, {"boundary": {"lefft": ZERO}}, "did you mean 'left'"),
        (gm.Laplace, {"boundary": {"left": 0}}, "takes Dirichlet"),
        (gm.Laplace, {"boundary": {"left": gm.Dirichlet(x=0)}}, "no component x"),
        (gm.Stokes, {"boundary": {"left": gm.Dirichlet(z=0)}}, "no component z"),
        (gm.Stokes, {"boundary": {"left": gm.Dirichlet(1)}}, "left.value must be 2 numbers"),
        (gm.Stokes, {"boundary": HELD | {"top": gm.Flux(1)}}, "not flux"),
        (gm.Laplace, {"boundary": HELD | {"top": gm.Pressure(1)}}, "not pressure"),
        (gm.Laplace, {"boundary": HELD, "conductivity": 0}, "conductivity must be positive"),
        (gm.Laplace, {"boundary": HELD, "conductivity": lambda x: x[0] - 0.5}, "conductivity"),
        (gm.Laplace, {"boundary": HELD, "conductivity": {"rock": 1}}, "unknown cell group"),
        (gm.Laplace, {"boundary": HELD, "source": "x + 1"}, "source must be a number"),
        (gm.Laplace, {"boundary": HELD, "source": np.nan}, "source must be finite"),
        (gm.Stokes, {"boundary": HELD, "source": lambda x: x}, r"shape \(2, n\)"),
        (gm.Stokes, {"boundary": HELD, "viscosity": -1}, "viscosity must be positive"),
        (gm.Elasticity, {"boundary": HELD, "young": 1, "poisson": 0.5}, "poisson must be between"),
    ],
)
def test_bad_problems(physics, keywords, cause):
    with pytest.raises(gm.InputError, match=cause):
        physics(notched(), **keywords)


def test_an_island_is_located():
    wall = gm.Polygon([(0.7, -1), (0.8, -1), (0.8, 2), (0.7, 2)])
    with pytest.raises(gm.InputError, match=r"body at \(0.9, 0.5\), one of 2"):
        gm.Laplace(gm.perforated_box(SQUARE, [wall], mesh_size=0.1), source=1, boundary=HELD)


def diffusion(u, v):
    return ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx


@pytest.mark.parametrize(
    ("form", "boundary", "cause"),
    [
        (diffusion, {}, "floating"),
        (lambda u, v: diffusion(u, v) + u.dx(0) * v * ufl.dx, HELD, "not symmetric"),
        (lambda u, v: -diffusion(u, v), HELD, "not positive"),
        (lambda u, v: diffusion(u, v) + ufl.avg(u * v) * ufl.dS, HELD, "cells and the boundary"),
    ],
)
def test_bad_operators(form, boundary, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.Operator(notched(), form, source=1, boundary=boundary)


def test_a_singular_operator_gives_no_silent_answer():
    # Every function of y alone costs nothing, and the left side holds none of them.
    def form(u, v):
        return u.dx(0) * v.dx(0) * ufl.dx

    problem = gm.Operator(notched(), form, source=1, boundary={"bottom": ZERO})
    try:
        converged = gm.offline(problem).solve(max_iterations=10).converged
    except gm.SolverError:
        converged = False
    assert not converged
