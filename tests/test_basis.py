"""Collecting on a basis: many loads, local changes, and the preconditioner."""

import gc
from collections import Counter

import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scenarios import ONE_OF_EACH, SQUARE, ZERO, basis_of, energy_error, notched, scenario, square

import gmsfem_dolfinx as gm

LOADS = {
    "laplace": lambda a, b: gm.Load(
        source=a, boundary={"left": gm.Dirichlet(lambda x: b * x[1]), "right": gm.Flux(0)}
    ),
    "elasticity-free": lambda a, b: gm.Load(
        source=(0, a),
        boundary={
            "right": gm.Traction((b, 0)),
            "left": gm.Dirichlet(x=b),
            "bottom": gm.Dirichlet(y=0),
        },
    ),
    "stokes-channel": lambda a, b: gm.Load(source=(a, a), boundary={"left": gm.Pressure(b)}),
}


def fine(problem, load):
    return gm.solve_fine(problem, source=load.source, boundary=load.boundary)


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_batches_keep_or_drop_the_online_functions(name):
    basis, loads = basis_of(name), [LOADS[name](*weights) for weights in [(1, 0), (0, 1), (2, 3)]]
    dropped, kept = (
        basis.solve_many(loads, keep_online=keep, tolerance=1e-5) for keep in (False, True)
    )
    for load, *solutions in zip(loads, dropped, kept, strict=True):
        assert max(energy_error(s, fine(basis.problem, load)) for s in solutions) <= 2e-5
    assert [s.history[0].coarse_dofs for s in dropped] == [basis.coarse_dofs] * 3
    assert kept[2].history[0].coarse_dofs == kept[1].coarse_dofs
    assert len(kept[2].history) < len(dropped[2].history) / 2


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_superposition(name):
    def mean(solution):
        return (solution.u[0] if solution.u.ufl_shape else solution.u) * ufl.dx

    basis = basis_of(name)
    solutions = basis.solve_many([LOADS[name](1, 0), LOADS[name](0, 1)], tolerance=1e-6)
    mixes, weights = gm.Superposition(solutions, {"mean": mean}), [(2, 3), (-1, 0.5)]
    for row, value in zip(weights, mixes.outputs(weights)["mean"], strict=True):
        reference = fine(basis.problem, LOADS[name](*row))
        assert value == pytest.approx(gm.integrate(mean(reference)), rel=1e-4)
        assert energy_error(mixes.solution(row), reference) <= 2 * mixes.estimate(row) < 1e-4
    with pytest.raises(gm.InputError, match="not linear"):
        gm.Superposition(solutions, {"square": lambda s: ufl.inner(s.u, s.u) * ufl.dx})


def test_a_load_may_not_move_the_constraints():
    with pytest.raises(gm.InputError, match="constrain other unknowns"):
        basis_of("laplace").solve(boundary={"top": ZERO})


def test_solving_again_changes_no_earlier_solution():
    basis = basis_of("stokes-channel")
    first = basis.solve()
    u, p, history = first.u.x.array.copy(), first.p.x.array.copy(), first.history
    basis.solve(source=(5, 5), start=first, tolerance=1e-5)
    assert np.array_equal(first.u.x.array, u)
    assert np.array_equal(first.p.x.array, p)
    assert first.history == history == basis.solve().history


def test_solves_leave_nothing_behind():
    basis = gm.offline(gm.Laplace(notched(), boundary={"left": ZERO}), coarse_grid=(2, 2))

    def alive_after(solves):
        for k in range(solves):
            basis.solve(source=k + 1)
        gc.collect()
        kinds = (type(thing).__module__ for thing in gc.get_objects())
        return Counter(k for k in kinds if str(k).startswith(("gmsfem", "dolfinx", "petsc4py")))

    assert alive_after(2) == alive_after(20)


def damaged(physics, depth):
    def coefficient(x):
        return 1 + x[1] / 100 - depth * (np.hypot(x[0] - 0.85, x[1] - 0.43) < 0.05)

    keywords = {
        gm.Laplace: {"conductivity": coefficient, "source": 1},
        gm.Elasticity: {"young": coefficient, "poisson": 0.3, "source": (0, 1)},
        gm.Stokes: {"viscosity": coefficient, "source": (0, 1)},
    }
    return physics(square(0.04), boundary={"left": ZERO}, **keywords[physics])


@pytest.mark.parametrize("space", ["enriched", "classic"])
@pytest.mark.parametrize("physics", [gm.Laplace, gm.Elasticity, gm.Stokes])
def test_a_local_change_equals_a_rebuild(physics, space):
    old, problem = gm.offline(damaged(physics, 0), space=space), damaged(physics, 0.999)
    before = old.solve(tolerance=1e-5)
    new, rebuilt = old.updated(problem), gm.offline(problem, space=space)
    redone = [new._model.modes[index] is not modes for index, modes in old._model.modes.items()]
    assert 0 < np.mean(redone) < 0.3
    assert new.coarse_dofs == rebuilt.coarse_dofs
    assert energy_error(*(basis.solve(max_iterations=0) for basis in (new, rebuilt))) < 1e-6
    warm, cold = new.solve(start=before, tolerance=1e-5), rebuilt.solve(tolerance=1e-5)
    assert energy_error(warm, gm.solve_fine(problem)) <= 2e-5
    assert warm.history[0].estimate < cold.history[0].estimate
    assert old.solve(tolerance=1e-5).history == before.history


def test_a_coefficient_changed_in_place_is_noticed():
    domain = notched()
    conductivity = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    conductivity.x.array[:] = 1
    problem = gm.Laplace(domain, conductivity=conductivity, source=1, boundary={"left": ZERO})
    basis = gm.offline(problem)
    conductivity.x.array[7] = 50
    with pytest.raises(gm.InputError, match="updated"):
        basis.solve()
    assert energy_error(basis.updated().solve(tolerance=1e-6), gm.solve_fine(problem)) <= 2e-6
    conductivity.x.array[7] = -1
    with pytest.raises(gm.InputError, match="conductivity must be positive"):
        basis.updated()


def cg_iterations(physics, contrast, coarse_cells):
    def coefficient(x):
        waves = np.sin(4.7 * coarse_cells * x[0]) * np.sin(3.9 * coarse_cells * x[1])
        return np.where(waves > 0.55, contrast, 1)

    holes = gm.random_packing(SQUARE, porosity=0.85, radius=0.25 / coarse_cells)
    domain = gm.perforated_box(
        SQUARE, holes, mesh_size=0.125 / coarse_cells, coarse_grid=(coarse_cells,) * 2
    )
    keywords = {"conductivity": coefficient, "source": 1}
    if physics is gm.Elasticity:
        keywords = {"young": coefficient, "poisson": 0.3, "source": (1, 1)}
    problem = physics(domain, boundary={"left": ZERO}, **keywords)
    space = problem.space
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    left = fem.locate_dofs_topological(space, 1, domain.facets("left"))
    plain = dolfinx.fem.petsc.LinearProblem(
        problem.form(u, v),
        ufl.inner(fem.Constant(domain.mesh, np.ones(u.ufl_shape)), v) * ufl.dx,
        bcs=[fem.dirichletbc(np.zeros(u.ufl_shape), left, space)],
        petsc_options_prefix="test_",
        petsc_options={"ksp_type": "cg", "ksp_rtol": 1e-8, "ksp_error_if_not_converged": True},
    )
    gm.offline(problem).precondition(plain.solver)
    assert (
        energy_error(gm.FineSolution(problem, plain.solve(), None), gm.solve_fine(problem)) < 1e-5
    )
    return plain.solver.getIterationNumber()


@pytest.mark.parametrize("physics", [gm.Laplace, gm.Elasticity])
def test_preconditioner_is_flat_in_contrast_and_size(physics):
    counts = [cg_iterations(physics, contrast, cells) for contrast in (1, 1e6) for cells in (3, 12)]
    assert max(counts) <= min(40, 2 * min(counts))


def test_preconditioner_refuses_flow():
    solver = PETSc.KSP().create()
    with pytest.raises(gm.InputError, match="Stokes"):
        gm.offline(scenario("stokes-open")[0], modes=1).precondition(solver)
    solver.destroy()
