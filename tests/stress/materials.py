"""Coefficients with a value in each cell, at contrasts of up to 1e8."""

import numpy as np
from dolfinx import fem


def islands(random, x):
    waves, phases = random.uniform(5, 30, size=(len(x), 1)), random.uniform(0, 6, (len(x), 1))
    return np.sin(waves * x + phases).prod(axis=0) > random.uniform(0.1, 0.5)


def strata(random, x):
    return np.sin(random.uniform(8, 40) * _depth(random, x)) > random.uniform(-0.5, 0.5)


def barriers(random, x):
    return _depth(random, x) * random.uniform(2, 5) % 1 < 0.2


def noise(random, x):
    return random.random(x.shape[1])


def _depth(random, x):
    is_slanted = random.random() < 0.5
    normal = random.normal(size=len(x)) if is_slanted else random.permutation(np.eye(len(x))[0])
    return normal @ x / np.linalg.norm(normal) + random.random()


PATTERNS = (islands, strata, barriers, noise)


def random_coefficient(random, domain, uniform_share):
    """A coefficient in some unit, and a name for it."""
    pattern = PATTERNS[random.integers(4)]
    exponent = 0 if random.random() < uniform_share else random.choice([-8, -6, -3, 2, 4, 6, 8])
    unit, (low, high) = 10.0 ** random.choice([0, 0, -9, 11]), domain.box

    def values(points):
        x = ((points[: domain.dim].T - low) / (high - low)).T
        return unit * 10.0 ** (exponent * pattern(random, x))

    coefficient = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    coefficient.interpolate(values)
    return coefficient, f"{pattern.__name__} 1e{exponent}" if exponent else "uniform"


def random_table(random, whole, tiles, uniform_share):
    """Values by tile or by group; the same on the expanded domain; and a name for them."""
    exponent = 0 if random.random() < uniform_share else random.choice([-8, -6, -3, 2, 4, 6, 8])
    unit = 10.0 ** random.choice([0, 0, -9, 11])
    group = random.choice(["marked", f"{tiles[-1]}/marked", tiles[0]])
    table = {str(group): unit * 10.0**exponent, "default": unit}
    coefficient = fem.Function(fem.functionspace(whole.mesh, ("DG", 0)))
    coefficient.x.array[:] = unit
    coefficient.x.array[coefficient.function_space.dofmap.list[whole.cells(group)]] = table[group]
    return table, coefficient, f"{group} 1e{exponent}" if exponent else "uniform"
