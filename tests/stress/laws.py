"""Random problems with tensor coefficients, thermal strain and quadratic elements."""

import numpy as np
import ufl

import gmsfem_dolfinx as gm
from stress.problems import Case, plus
from stress.reference import PlainProblem

VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}


def random_tensor(random, size):
    """With eigenvalues from 1 up to an anisotropy, which is returned too."""
    anisotropy = random.choice([2, 30, 1e3])
    turn = np.linalg.qr(random.normal(size=(size, size)))[0]
    return turn * anisotropy ** np.linspace(0, 1, size) @ turn.T, anisotropy


def times(dice, tensor):
    """The dice's material times a tensor, as the package is given it."""
    if isinstance(dice.material, dict):
        return {group: value * tensor for group, value in dice.material.items()}
    return dice.material * dice.constant(tensor)


def random_degree(dice):
    """Quadratic elements in 3D only on few cells, so that the reference stays quick."""
    cells = dice.domain.mesh.topology.index_map(dice.domain.dim).size_local
    is_small = (
        dice.domain.dim == 2 or cells * dice.domain.mesh.ufl_cell().num_vertices ** 2 < 25_000
    )
    return 2 if dice.chance(0.6) and is_small else 1


def conduction(random, dice_type):
    dice = dice_type(random, 0.3)
    (tensor, anisotropy), degree = random_tensor(random, dice.domain.dim), random_degree(dice)
    fixed, source, flux = dice.loads(())
    held = {name: gm.Dirichlet(plus(value, dice.level)) for name, value in fixed.items()}
    problem = gm.Laplace(
        dice.posed_on,
        conductivity=times(dice, tensor),
        degree=degree,
        source=source,
        boundary={"right": gm.Flux(flux)} | held,
    )
    matrix = dice.constant(tensor)

    def form(u, v):
        return dice.coefficient * ufl.dot(matrix * ufl.grad(u), ufl.grad(v)) * ufl.dx

    name = f"{dice.name}, anisotropy {anisotropy:g}, degree {degree}, offset {dice.level}"
    plain = PlainProblem(form, fixed, source, {"right": flux})
    return Case(name, problem, plain, lambda x: dice.level + 0 * x[0])


def thermoelasticity(random, dice_type):
    dice = dice_type(random, 0.3)
    dim, degree = dice.domain.dim, random_degree(dice)
    if dice.chance(0.5):
        tensor, anisotropy = random_tensor(random, 6)
        material, law = {"stiffness": times(dice, tensor)}, f"anisotropy {anisotropy:g}"
    else:
        poisson, normal = random.choice([0.3, 0.49, 0.4999]), np.repeat([1, 0], 3)
        if degree == 2 and dice.domain.mesh.topology.cell_name() == "tetrahedron":
            poisson = min(poisson, 0.49)  # Beyond that, the package's form is not the plain one.
        tensor = np.diag(1 + normal) / 2 + poisson / (1 - 2 * poisson) * np.outer(normal, normal)
        tensor /= 1 + poisson
        material, law = {"young": dice.material, "poisson": poisson}, f"ν {poisson}"
    expansion, change = random.normal(size=(3, 3)), dice.chance(0.7) * 100
    expansion = (expansion + expansion.T) / (200 * dice.length)
    fixed, source, traction = dice.loads((dim,))
    shift = min(dice.level, 300) * random.normal(size=dim)
    held = {name: gm.Dirichlet(plus(value, shift)) for name, value in fixed.items()}
    problem = gm.Elasticity(
        dice.posed_on,
        **material,
        expansion=expansion,
        temperature_change=change,
        degree=degree,
        source=source,
        boundary={"right": gm.Traction(traction)} | held,
    )
    rows = [VOIGT[3].index(place) for place in VOIGT[dim]]
    matrix = dice.constant(tensor[np.ix_(rows, rows)])
    free = change * np.array([expansion[i, j] * (1 + (i != j)) for i, j in VOIGT[3]])
    held_back = dice.constant((tensor @ free)[rows])

    def strain(u):
        return ufl.as_vector([u[i].dx(j) + (i != j) * u[j].dx(i) for i, j in VOIGT[dim]])

    def work(stress, v):
        return dice.coefficient * ufl.dot(stress, strain(v)) * ufl.dx

    plain = PlainProblem(
        lambda u, v: work(matrix * strain(u), v), fixed, source, {"right": traction}
    )
    plain.strain_load = lambda v: work(held_back, v)
    name = f"{dice.name}, {law}, heated by {change}, degree {degree}, offset {dice.level}"
    return Case(name, problem, plain, lambda x: shift[:, None] + 0 * x[:dim])


LAWS = (conduction, thermoelasticity)
