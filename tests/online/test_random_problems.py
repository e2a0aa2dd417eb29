"""The promise holds on problems that nobody chose: random holes, conditions and settings."""

import numpy as np
import pytest
from scenarios import ZERO, energy_error

import gmsfem_dolfinx as gm


def random_domain(generator):
    if generator.random() < 0.3:
        shape = (7, 6, 5) if generator.random() < 0.3 else (22, 18)
        return gm.read_image(generator.random(shape) < 0.75, keep=["left"])
    holes = generator.uniform((0.25, 0, 0.02), (1, 1, 0.15), size=(generator.integers(1, 9), 3))
    return gm.perforated_box([(0, 0), (1, 1)], holes, mesh_size=0.06, coarse_grid=(3, 3))


def random_problem(generator, domain):
    waves = generator.uniform(5, 30, size=2) / domain.box[1, 0]
    contrast = generator.choice([1, 1, 1e-6, 1e3, 1e6])

    def coefficient(x):
        return np.where(np.sin(waves[0] * x[0]) * np.sin(waves[1] * x[1]) > 0.4, contrast, 1)

    force = generator.normal(size=domain.dim)
    boundary = {"left": ZERO} | ({"holes": ZERO} if generator.random() < 0.5 else {})
    kind = generator.integers(4)
    if kind == 0:
        return gm.Laplace(domain, conductivity=coefficient, source=1, boundary=boundary)
    if kind == 1:
        poisson = generator.choice([0, 0.3, 0.49])
        return gm.Elasticity(
            domain, young=coefficient, poisson=poisson, source=force, boundary=boundary
        )
    for side in ("right", "bottom", "top"):
        slip = gm.Dirichlet(x=0) if side == "right" else gm.Dirichlet(y=0)
        boundary[side] = [[], ZERO, slip, gm.Pressure(1)][generator.integers(4)]
    return gm.Stokes(
        domain, viscosity=coefficient if kind == 2 else 1, source=force, boundary=boundary
    )


@pytest.mark.parametrize("seed", range(24))
def test_true_error_is_within_twice_the_estimate(seed):
    generator = np.random.default_rng(seed)
    domain = random_domain(generator)
    problem = random_problem(generator, domain)
    basis = gm.offline(
        problem,
        coarse_grid=generator.integers(1, 10 - 2 * domain.dim, size=domain.dim),
        modes=generator.choice([1, 2, 6]),
        space=generator.choice(["enriched", "enriched", "classic"]),
    )
    reference = gm.solve_fine(problem)
    solution = basis.solve(tolerance=1e-5, marking="all", reference=reference)
    assert solution.converged
    assert energy_error(solution, reference) <= 2e-5
    assert all(step.error_energy <= 2 * max(step.estimate, 1e-6) for step in solution.history)
