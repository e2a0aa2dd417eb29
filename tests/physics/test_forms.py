"""Forms that would corrupt memory are refused, and cells that lock get a notice."""

import pytest
import ufl
from dolfinx import fem
from scenarios import ZERO, notched

import gmsfem_dolfinx as gm


def diffusion(u, v):
    return ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx


@pytest.mark.parametrize("argument", [ufl.TrialFunction, ufl.TestFunction])
@pytest.mark.parametrize(
    "use",
    [
        lambda domain, u: gm.Laplace(domain, boundary={"left": ZERO, "right": gm.Flux(1 - u)}),
        lambda domain, u: gm.Laplace(domain, boundary={"left": gm.Dirichlet(u)}),
        lambda domain, u: gm.Laplace(domain, source=u, boundary={"left": ZERO}),
        lambda domain, u: gm.Laplace(domain, conductivity=1 + u, boundary={"left": ZERO}),
        lambda domain, u: gm.integrate(u * ufl.dx),
    ],
)
def test_data_may_hold_no_trial_or_test_function(use, argument):
    domain = notched(4)
    with pytest.raises(gm.InputError, match="trial or test function"):
        use(domain, argument(fem.functionspace(domain.mesh, ("Lagrange", 1))))


@pytest.mark.parametrize(
    "form",
    [
        lambda u, v: diffusion(u, v) + v * ufl.ds,
        lambda u, v: diffusion(u, v) + (u - 300) * v * ufl.ds,
        lambda u, v: diffusion(u, v) + u * u * v * ufl.dx,
        lambda u, v: diffusion(u, u),
    ],
)
def test_an_operator_must_be_bilinear(form):
    with pytest.raises(gm.InputError, match="linear in u and in v"):
        gm.Operator(notched(4), form, boundary={"left": ZERO})


@pytest.mark.parametrize(
    ("height", "material", "locks"),
    [
        (1, {"poisson": 0.3}, False),
        (1, {"poisson": 0.4999}, True),
        (1, {"poisson": 0.4999, "plane": "stress"}, False),
        (0.04, {"poisson": 0.3}, True),
    ],
)
def test_locking_gets_a_notice(height, material, locks, caplog):
    domain = gm.perforated_box([(0, 0), (2, height)], mesh_size=0.1, coarse_grid=(1, 1))
    gm.Elasticity(domain, young=1, boundary={"left": ZERO}, **material)
    assert ("likely to lock" in caplog.text) == locks
