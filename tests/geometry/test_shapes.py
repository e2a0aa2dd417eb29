import numpy as np
import pytest

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon


def test_bounds_of_a_turned_ellipse():
    t = np.linspace(0, 2 * np.pi, 10_000)
    z = 1 + 2j + np.exp(1j * np.radians(25)) * (3 * np.cos(t) + 0.5j * np.sin(t))
    expected = [(z.real.min(), z.imag.min()), (z.real.max(), z.imag.max())]
    assert np.allclose(Ellipse((1, 2), (3, 0.5), 25).bounds, expected, atol=1e-5)


def test_a_polygon_may_repeat_its_first_vertex():
    corners = [(0, 0), (2e-9, 0), (0, 1e-9)]
    assert set(Polygon(np.array([*corners, corners[0]])).vertices) == set(corners)


@pytest.mark.parametrize(
    ("shape", "arguments", "message"),
    [
        (Ellipse, [(0, np.nan), (1, 1)], "center must be finite"),
        (Ellipse, [("0", "1"), (1, 1)], "center must be 2 or 3 numbers"),
        (Ellipse, [(0, 0), (1, 1, 1)], "radii must be 2 numbers"),
        (Ellipse, [(0, 0), (1, 0)], "radii must be greater than 0"),
        (Ellipse, [(0, 0), (1, 1), np.inf], "angle must be a finite number"),
        (Ellipse, [(0, 0, 0), (1, 1, 1), 30], "angle must be 0 in 3D"),
        (Polygon, [[(0, 0, 0), (1, 0, 0), (0, 1, 0)]], "vertices must be rows"),
        (Polygon, [[(0, 0), (1, 1), (0, 0)]], "at least 3"),
        (Polygon, [[(0, 0), (0.1, 0.3), (0.3, 0.9)]], "one line"),
        (Polygon, [[(0, 0), (1, 1), (1, 0), (0, 1)]], "edges intersect"),
    ],
)
def test_bad_shapes_name_their_field(shape, arguments, message):
    with pytest.raises(InputError, match=message):
        shape(*arguments)
