import numpy as np
import pytest
from scipy.spatial.distance import pdist

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.packing import random_packing

SQUARE = [(0, 0), (1, 1)]


@pytest.mark.parametrize(
    ("box", "porosity", "radius", "gap"),
    [
        (SQUARE, 0.5, 0.01, 0.002),
        (SQUARE, 0.22, 0.02, 0),
        ([(1e-3, 0), (1.04e-3, 2e-5)], 0.4, (3e-7, 1e-6), 1e-7),
        ([(-1, 0, 0), (1, 1, 1)], 0.6, (0.05, 0.1), 0.01),
    ],
)
def test_holes_meet_the_porosity_and_keep_their_distance(box, porosity, radius, gap):
    holes = random_packing(box, porosity=porosity, radius=radius, gap=gap)
    centers, radii = holes[:, :-1], holes[:, -1]
    volumes = np.pi * radii**2 * (1 if len(box[0]) == 2 else 4 / 3 * radii)
    assert 1 - volumes.sum() / np.ptp(box, axis=0).prod() == pytest.approx(porosity)
    assert (radii.min(), radii.max()) == pytest.approx(np.broadcast_to(radius, 2), rel=0.02)
    first, second = np.triu_indices(len(holes), 1)
    slack = 1e-9 * radii.min()
    assert (pdist(centers) - radii[first] - radii[second]).min() >= gap - slack
    assert (np.minimum(centers - box[0], box[1] - centers).T - radii).min() >= gap - slack


def test_the_seed_decides_the_packing():
    one, same, other = (
        random_packing(SQUARE, porosity=0.7, radius=0.05, seed=s) for s in (1, 1, 2)
    )
    assert np.array_equal(one, same)
    assert not np.allclose(one, other)


def test_full_porosity_has_no_holes():
    assert random_packing(SQUARE, porosity=1, radius=0.1).shape == (0, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"porosity": 0.05}, "porosity = 0.05 cannot be reached"),
        ({"porosity": 0.14, "gap": 0}, "porosity = 0.14 cannot be reached"),
        ({"box": [(0, 0), (9, 0.09)]}, "cannot be reached"),
        ({"porosity": 0.99, "radius": 0.3}, "radius is too large"),
        ({"porosity": 40}, "porosity must be greater than 0 and at most 1"),
        ({"radius": 1e-8}, "GB of memory.*Raise radius"),
        ({"radius": 1e-200}, "Raise radius"),
        ({"radius": (0.2, 0.1)}, "radius must be"),
        ({"radius": np.nan}, "radius must be finite"),
        ({"gap": -1}, "gap must not be negative"),
        ({"seed": 0.5}, "seed must be a whole number"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        random_packing(**{"box": SQUARE, "porosity": 0.6, "radius": 0.05} | change)
