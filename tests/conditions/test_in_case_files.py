"""Each condition from a case file, against its formula."""

import json

import numpy as np
import pytest

from gmsfem_dolfinx.command.main import main

BOX = "box = [[0, 0], [1, 1]]\nmesh_size = 0.125\nperiodic = true"
GEOMETRIES = {
    "box": BOX,
    "tiles": "box = [[0, 0], [0.5, 0.5]]\nmesh_size = 0.125\nrepeat = [2, 2]",
    "image": 'image = "square.npy"\npixel_size = 0.125',
}
SOLID = 'kind = "elasticity"\nyoung = 1\npoisson = 0'

# Physics, conditions, and u at (0.75, 0.5) less u at (0.25, 0.5).
CASES = {
    "convection": (
        'kind = "laplace"',
        "[boundary]\nleft = { flux = 2 }\nright = { transfer = 5, ambient = 300 }",
        -1,
    ),
    "periodic": (
        'kind = "stokes"\nsource = [0, 2]',
        '[boundary]\nbottom = { periodic = "top" }\nleft = { value = 0 }\nright = { slip = true }',
        [0, 0.5],
    ),
    "free": (SOLID, "[boundary]\nleft = { pressure = 1 }\nright = { pressure = 1 }", [-0.5, 0]),
    "pins": (
        'kind = "laplace"',
        "[boundary]\nleft = { flux = -2 }\nright = { flux = 2 }\n"
        "[[points]]\nat = [0, 0]\nvalue = 3",
        1,
    ),
}


def run(folder, action, text):
    np.save(folder / "square.npy", np.ones((8, 8), dtype=bool))
    (folder / "case.toml").write_text(text)
    status = main([action, str(folder / "case.toml"), "--out", str(folder / "out")])
    return status or json.loads((folder / "out" / "summary.json").read_text())


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize("name", CASES)
def test_a_difference_between_two_probes(name, geometry, tmp_path):
    physics, conditions, difference = CASES[name]
    output = "[output]\nprobes = [[0.25, 0.5], [0.75, 0.5]]\n[online]\ntolerance = 1e-8"
    text = f"[geometry]\n{GEOMETRIES[geometry]}\n[physics]\n{physics}\n{conditions}\n{output}"
    first, second = np.array(run(tmp_path, "solve", text)["probes"])
    assert second - first == pytest.approx(difference, abs=0.02)


def test_a_force_at_a_point_comes_back_as_reactions(tmp_path):
    points = "[[points]]\nat = [0, 0]\nvalue = 0\n[[points]]\nat = [1, 0]\ny = 0\n"
    points += "[[points]]\nat = [0.25, 1]\nforce = [0, -4]"
    summary = run(tmp_path, "solve", f"[geometry]\n{BOX}\n[physics]\n{SOLID}\n{points}")
    reactions = np.array([summary["reactions"][name] for name in ("pin 1", "pin 2")])
    assert reactions == pytest.approx(np.array([[0, 3], [0, 1]]), abs=1e-3)


@pytest.mark.parametrize("geometry", ["box", "image"])
def test_a_periodic_cell(geometry, tmp_path):
    text = f"[geometry]\n{GEOMETRIES[geometry]}\n[physics]\nkind = 'laplace'\n"
    text += "conductivity = [[3, 1], [1, 2]]\n[upscale]\nconditions = 'periodic'"
    assert run(tmp_path, "upscale", text)["tensor"] == pytest.approx(np.array([[3, 1], [1, 2]]))


@pytest.mark.parametrize(
    ("conditions", "cause"),
    [
        ("[boundary]\nleft = { ambient = 3 }", "transfer"),
        ("[boundary]\nleft = { transfer = 'hot' }", "left.transfer"),
        ("[boundary]\nleft = { periodic = true }", "opposite boundary"),
        ("[boundary]\nleft = { slip = 1 }", "true or false"),
        ("[points]\nat = [0, 0]", "points"),
        ("[[points]]\nat = 'corner'\nvalue = 0", "point"),
    ],
)
def test_refusals(conditions, cause, tmp_path, capsys):
    text = f"[geometry]\n{BOX}\n[physics]\nkind = 'laplace'\n{conditions}"
    assert run(tmp_path, "solve", text) == 2
    assert cause in capsys.readouterr().err
