"""What a notebook shows of domains and solutions."""

import base64
import re
from io import BytesIO

import numpy as np
import pytest
from arrays import ZERO, cell, grouped
from launch import run_script
from matplotlib.image import imread

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.results.pictures import opengl


def coloured_share(page):
    if not opengl._probe():
        pytest.skip("no OpenGL")
    (encoded,) = re.findall(r'base64,([^"]+)"', page)
    return np.mean(np.ptp(imread(BytesIO(base64.b64decode(encoded)))[:, :, :3], axis=2) > 0.1)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_domain_shows_its_names_and_its_shape(dim):
    page = grouped(dim)._repr_html_()
    assert all(text in page for text in (f"{dim}D", "0.9375", "holes, floor", "band, core"))
    assert coloured_share(page) > 0.3


def test_a_huge_array_shows_a_few_tiles():
    page = gm.tiled(cell(), (300, 200))._repr_html_()
    assert f"{60_000 * cell().mesh.topology.index_map(2).size_global:,}" in page
    assert coloured_share(page) > 0.3


@pytest.mark.parametrize("domain", [lambda: cell(0), lambda: gm.tiled(cell(0), (1, 1))])
def test_a_solution_shows_its_numbers_and_its_field(domain):
    problem = gm.Laplace(domain(), boundary={"left": ZERO, "right": gm.Flux(3)})
    page = gm.offline(problem).solve(tolerance=1e-9)._repr_html_()
    assert all(text in page for text in ("<td>9</td>", "Peak flux</th><td>3 at", "within the"))
    assert coloured_share(page) > 0.3


def test_without_opengl_the_summary_stays_and_names_are_escaped(monkeypatch):
    monkeypatch.setattr(opengl, "_probe", lambda: False)
    page = gm.Domain(cell().mesh, cell_tags={"<b>": np.array([0])})._repr_html_()
    assert "&lt;b&gt;" in page and "need OpenGL" in page and "<img" not in page


def test_one_of_several_ranks_can_display_alone():
    script = """
import gmsfem_dolfinx as gm
from arrays import ZERO, cell
for domain in cell(), gm.tiled(cell(), (2, 2)):
    solution = gm.offline(gm.Laplace(domain, source=1, boundary={"left": ZERO})).solve()
    if domain.comm.rank == 0:
        print(domain._repr_html_(), solution._repr_html_())
"""
    assert run_script(script, ranks=2).count("No picture on several ranks") == 4
