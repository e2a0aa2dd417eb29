"""Coarsening an image gives a notice if, and only if, it changes the geometry."""

import numpy as np
import pytest

from gmsfem_dolfinx.geometry.images.image import read_image


def drawn(*strokes, dim=2):
    """An image of ones, with each (place, value) painted over it in turn."""
    image = np.ones((64,) * 2 if dim == 2 else (24,) * 3, np.uint8)
    for place, value in strokes:
        image[place] = value
    return image


at = np.s_
BAR = at[:, 8:12], 0


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (drawn((at[0], 0)), "porosity went from 0.984 to 1."),
        (drawn((at[0], 0)), "percolated along x, and now does along x and y"),
        (drawn((at[9], 0)), "clusters of the domain went from 2 to 1"),
        (drawn(BAR, (at[30], 1)), "percolated along x and y, and now does along y"),
        (drawn(BAR, (at[30], 1), (at[40:48], 1)), "holes went from 3 to 2"),
        (drawn(BAR, (at[-1], 1), (at[40:48], 1)), "there were 1 and are 2"),
        (drawn(BAR, (at[9, 20:50], 0)), "holes went from 2 to 1"),
        (drawn((at[9], 2)), "Phase 2 went from 0.0156 to 0 of the image."),
        (drawn((at[8:16], 2), (at[:, 9], 1)), "Phase 2 percolated along no axis"),
        (
            drawn((at[8:12], 0), (at[:, 4:8, 4:8], 1), (at[:, 17, 17], 1), dim=3),
            "loops through the domain went from 1 to 0",
        ),
    ],
)
def test_a_change_is_told_with_both_figures(image, message, caplog):
    read_image(image, domain_value=list(range(1, image.max() + 1)), coarsen=4, keep="all")
    assert message in caplog.text


def test_a_wall_that_is_trimmed_away_is_told(caplog):
    read_image(drawn((at[20], 0))[:21], coarsen=4)
    assert "porosity went from 0.952 to 1." in caplog.text
    assert "percolated along x, and now does along x and y" in caplog.text


@pytest.mark.parametrize(("dim", "side"), [(2, 120), (3, 48)])
def test_a_resolved_shape_and_a_lost_speck_are_no_change(dim, side, caplog):
    x = np.indices((side,) * dim) / side
    image = np.linalg.norm(x - 0.48, axis=0) > 0.4
    image[(1,) * dim] = False
    read_image(image, coarsen=2)
    assert not caplog.text
