"""Which PETSc options reach the direct solvers."""

from contextlib import ExitStack

import numpy as np
import pytest
from launch import run_script
from petsc4py import PETSc

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.direct import checked_solve, direct_solver


@pytest.fixture
def options():
    database = PETSc.Options()
    before = set(database.getAll())
    yield database
    for name in set(database.getAll()) - before:
        del database[name]


def solved(large_fronts=False):
    """The package that solved a small system; of MUMPS, the ordering used and two controls."""
    with ExitStack() as stack:
        matrix = PETSc.Mat().createAIJ(9, nnz=1, comm=PETSc.COMM_SELF)
        left, right = matrix.createVecs()
        right.set(2)
        matrix.setDiagonal(right)
        matrix.assemble()
        for handle in (matrix, left, right):
            stack.callback(handle.destroy)
        solver = direct_solver(matrix, "mine_", large_fronts, {10: -1})
        stack.callback(solver.destroy)
        checked_solve(solver, right, left, "small")
        assert left.array_r == pytest.approx(np.ones(9))
        if (package := solver.pc.getFactorSolverType()) != "mumps":
            return package
        factor = solver.pc.getFactorMatrix()
        stack.callback(factor.destroy)
        return factor.getMumpsInfog(7), factor.getMumpsIcntl(10), factor.getMumpsIcntl(14)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, (2, -1, 200)),
        ({"mine_mat_mumps_icntl_7": 0}, (0, -1, 200)),
        ({"mine_mat_mumps_icntl_10": 0, "mine_mat_mumps_icntl_14": 35}, (2, 0, 35)),
        ({"mat_mumps_icntl_7": 0, "mat_mumps_icntl_14": 35, "pc_type": "none"}, (2, -1, 200)),
        ({"mine_pc_type": "lu", "mine_mat_mumps_icntl_7": 6}, (6, -1, 200)),
        ({"mine_pc_factor_mat_solver_type": "petsc"}, "petsc"),
        ({"mine_ksp_type": "cg", "mine_pc_type": "jacobi"}, None),
    ],
)
def test_only_prefixed_options_win_over_the_defaults(options, given, expected):
    for name, value in given.items():
        options[name] = value
    before = options.getAll()
    assert solved() == expected
    assert options.getAll() == before


def test_mumps_orders_large_fronts_itself():
    given_by_petsc = 1
    assert solved(large_fronts=True)[0] != given_by_petsc


@pytest.mark.parametrize(
    ("name", "value"),
    [("mat_mumps_icntl_7", 99), ("pc_type", "lux"), ("pc_factor_mat_solver_type", "mups")],
)
def test_a_bad_option_is_named(options, name, value):
    options[f"mine_{name}"] = value
    with pytest.raises(gm.InputError, match=f"PETSc refuses -mine_{name}"):
        solved()


def test_the_fine_and_the_coarse_solver_have_their_own_options_on_two_ranks():
    script = """
    import gmsfem_dolfinx as gm
    from petsc4py import PETSc
    domain = gm.perforated_box([(0, 0), (1, 1)], mesh_size=0.2, coarse_grid=(2, 2))
    problem = gm.Laplace(domain, source=1, boundary={"left": gm.Dirichlet(0)})
    for prefix, ordering in {"": 4, "gmsfem_fine_": 0, "gmsfem_coarse_": 6}.items():
        PETSc.Options(prefix).insertString(
            f"-{prefix}mat_mumps_icntl_7 {ordering} -{prefix}ksp_view ::ascii_info_detail"
        )
    gm.solve_fine(problem)
    gm.offline(problem).solve(max_iterations=0)
    """
    lines = run_script(script, ranks=2).splitlines()
    orderings = (line.split(":")[-1].strip() for line in lines if "ICNTL(7)" in line)
    assert list(dict.fromkeys(orderings)) == ["0", "6"]
