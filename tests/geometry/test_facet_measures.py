"""Several named measures in one form, and measures over inner lines."""

import pytest
import ufl
from launch import run_script

import gmsfem_dolfinx as gm


def test_robin_terms_on_two_boundaries():
    domain = gm.perforated_box([(0, 0), (1, 1)], mesh_size=0.1)

    def cooled(u, v):
        robin = u * v * domain.ds("left") + 2 * u * v * domain.ds("right")
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + robin

    # u = 3 − 2x: at the left −u' + u = 5, and at the right u' + 2u = 0.
    problem = gm.Operator(domain, cooled, boundary={"left": gm.Flux(5)})
    u = gm.offline(problem).solve(tolerance=1e-9).u
    assert gm.integrate(u * (domain.ds("left") + domain.ds("right"))) == pytest.approx(4)
    assert gm.integrate(u * domain.ds("left")) == pytest.approx(3)


@pytest.mark.parametrize("ranks", [1, 2])
def test_overlapping_plain_and_inner_measures(ranks):
    script = """
        from mpi4py import MPI
        import numpy as np, pytest, ufl
        from dolfinx.mesh import GhostMode, create_unit_square, locate_entities
        import gmsfem_dolfinx as gm

        for ghosts in GhostMode.none, GhostMode.shared_facet:
            mesh = create_unit_square(MPI.COMM_WORLD, 8, 8, ghost_mode=ghosts)
            cut = locate_entities(mesh, 1, lambda x: np.isclose(x[0], 0.5))
            top = locate_entities(mesh, 1, lambda x: np.isclose(x[1], 1))
            domain = gm.Domain(mesh, facet_tags={"cut": cut, "tee": np.append(cut, top)})
            ds, y = domain.ds, ufl.SpatialCoordinate(mesh)[1]
            form = 1 * ufl.ds(mesh) + 10 * ds("top") + 100 * ds("tee") + 1000 * ds("cut")
            assert gm.integrate(form + 1 * ds("top") + 1 * ds("holes")) == pytest.approx(1215)
            assert gm.integrate(y**2 * ds("cut")(degree=2)) == pytest.approx(1 / 3)
            with pytest.raises(gm.InputError, match="'cut' runs inside"):
                ufl.FacetNormal(mesh)[0] * ds("cut")

        # A sink along the line: u = x / 2 up to it, and the slope is 1 beyond.
        def sunk(u, v):
            return ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + 2 * u * v * ds("cut")

        ends = {"left": gm.Dirichlet(0), "right": gm.Flux(1)}
        u = gm.offline(gm.Operator(domain, sunk, boundary=ends)).solve(tolerance=1e-9).u
        assert gm.integrate(u * ds("cut")) == pytest.approx(0.25)
    """
    run_script(script, ranks=ranks)
