"""Arrays of tens of millions of unknowns, against published effective properties."""

import numpy as np
import pytest
from scenarios import SQUARE, ZERO

import gmsfem_dolfinx as gm


def array_of(radius, mesh_size, count):
    cell = gm.perforated_box(SQUARE, [(0.5, 0.5, radius)], mesh_size=mesh_size, periodic=True)
    return gm.tiled(cell, (count, count))


def plate_moduli(ligament, mesh_size, count):
    """E*/E, ν* and G*/G at ν = 0, from the energies of three unit strains; and the unknowns."""
    plate = array_of((1 - ligament) / 2, mesh_size, count)
    x, y = (lambda to: gm.Dirichlet(x=to)), (lambda to: gm.Dirichlet(y=to))

    def posed(**boundary):
        return gm.Elasticity(plate, young=1, poisson=0, plane="stress", boundary=boundary)

    rollers = posed(left=x(0), right=x(count), bottom=y(0), top=y(0))
    strains = [gm.Load(), gm.Load(boundary={"top": y(count)})]
    solutions = gm.offline(rollers).solve_many(strains, tolerance=3e-3)
    shear = posed(left=y(0), right=y(count), bottom=x(0), top=x(0))
    solutions.append(gm.offline(shear).solve(tolerance=3e-3))
    along, both, sheared = (solution.energy / count**2 for solution in solutions)
    poisson = both / (2 * along) - 1
    return (along * (1 - poisson**2), poisson, 2 * sheared), shear.fine_dofs


def cylinder_drag(fraction, mesh_size, count):
    """The inverse of the permeability, from the power of a unit force; and the unknowns."""
    pillars = array_of(np.sqrt(fraction / np.pi), mesh_size, count)
    mirrors = dict.fromkeys(("left", "right", "bottom", "top"), gm.Dirichlet(y=0))
    problem = gm.Stokes(pillars, source=(1, 0), boundary=mirrors | {"holes": ZERO})
    return count**2 / gm.offline(problem).solve(tolerance=1e-2).energy, problem.fine_dofs


def test_the_moduli_of_a_perforated_plate():
    """Slot, Stress Analysis of Thick Perforated Plates, 1972, table B.2."""
    moduli, unknowns = plate_moduli(0.5, 0.016, 55)
    assert unknowns > 2e7
    assert moduli == pytest.approx((0.6168, 0.0814, 0.4177), rel=0.01)


def test_the_drag_of_an_array_of_cylinders():
    """Sangani and Acrivos, 1982."""
    drag, unknowns = cylinder_drag(0.3, 0.025, 40)
    assert unknowns > 2e7
    assert drag == pytest.approx(102.90, rel=0.01)
