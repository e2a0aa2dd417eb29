"""Layouts in every form, against places written out by hand."""

import io

import numpy as np
import pytest

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.geometry.tiles.layout import laid_out

# By x, then y upwards, for the picture AAB over B.A.
PLACES = [[1, 0], [-1, 0], [0, 1]]
NUMBERS = np.array([[0, 0, 1], [1, -1, 0]])
LETTERS = np.array([list("AAB"), list("B.A")])


def saved(array, **options):
    text = io.StringIO()
    np.savetxt(text, array, **options)
    return text.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("names", "text"),
    [
        ("AB", "AAB\nB.A"),
        ("AB", "\r\n\tAAB \r\n\tB.A\r\n\r\n"),
        ("AB", "A A B\nB . A\n"),
        ("AB", '"A";"A";"B";\n"B";".";"A";\n;;;\n'),
        ("#o", "##o\no.#\n"),
        (["thin wall", "rib"], "thin wall\tthin wall\trib\nrib\t.\tthin wall\n"),
        ("éB", "e\u0301e\u0301B\nB.é\n"),
        (["0", "10"], " 0  0 10\n10 −1  0\n"),
        ("01", saved(NUMBERS)),
        ("01", saved(NUMBERS, fmt="%.1f", delimiter=",")),
    ],
)
def test_text_files(tmp_path, names, text, encoding):
    (tmp_path / "layout.txt").write_bytes(text.encode(encoding))
    assert laid_out(tmp_path / "layout.txt", list(names), 2).tolist() == PLACES


@pytest.mark.parametrize(
    "array", [NUMBERS, NUMBERS * 1.0, LETTERS, LETTERS.astype("S"), np.array(["AAB", "B.A"])]
)
def test_arrays_and_their_files(tmp_path, array):
    names = list("01" if array.dtype.kind in "if" else "AB")
    np.save(tmp_path / "layout.npy", array)
    for layout in array, array.astype(object), str(tmp_path / "layout.npy"):
        assert laid_out(layout, names, 2).tolist() == PLACES


def test_a_mask_and_a_column():
    assert laid_out(NUMBERS > 0, ["1", "0"], 2).tolist() == [[0, 1], [1, 1], [1, 0]]
    assert laid_out("10\n-1\n2\n", ["2", "10"], 2).tolist() == [[0, -1, 1]]


def test_layers_lie_as_the_slices_of_an_image(tmp_path):
    pixels = np.array([[[1, 1, 2], [2, 0, 1]], [[2, 0, 0], [1, 1, 2]]])
    direct = gm.read_image(pixels, domain_value=[1, 2], keep="all")
    tiles = dict.fromkeys("AB", gm.read_image(np.ones((1, 1, 1), int)))
    letters = np.array(list(".AB"))[pixels]
    np.save(tmp_path / "layout.npy", letters)
    (tmp_path / "layout.txt").write_text("AAB\nB.A\n\n\nB..\nAAB\n")

    def voxels(domain, group):
        geometry = domain.mesh.geometry
        middles = geometry.x[geometry.dofmaps[0][domain.cells(group)]].mean(axis=1)
        return np.unique(middles.astype(int), axis=0).tolist()

    rows = [["AAB", "B.A"], ["B..", "AAB"]]
    for layout in rows, letters, letters.tolist(), *tmp_path.iterdir():
        whole = gm.tiled(tiles, layout).expanded()
        assert [voxels(whole, name) for name in "AB"] == [voxels(direct, k) for k in (1, 2)]


def test_rows_alone_are_one_layer():
    for layout in ["AAB", "B.A"], LETTERS:
        assert np.array_equal(laid_out(layout, ["A", "B"], 3), np.array(PLACES)[..., None])


@pytest.mark.parametrize(
    ("layout", "dim", "cause"),
    [
        ("AB\nA\n", 2, "row 2 of the layout has 1 places"),
        (" AB\nAB \n", 2, "not indented alike"),
        ([" AB", "AB "], 2, "not indented alike"),
        ("AB\n\nBA\n", 2, "empty line follows row 1"),
        ("A,B\n,\nB,A\n", 2, "empty line follows row 1"),
        ("A,B,A\nA,,B\n", 2, "row 2 of the layout, place 2: unknown tile ''"),
        ("Plate one\nABA\n", 2, "row 1 of the layout, place 1: unknown tile 'Plate'"),
        (" \n \n", 2, "holds no tile"),
        (["..", ".."], 2, "holds no tile"),
        (np.empty((0, 2)), 2, "holds no tile"),
        (np.array([[1, 1.5]]), 2, "place 2: unknown tile '1.5'"),
        (np.array([[1, np.nan]]), 2, "unknown tile 'nan'"),
        (np.ones((2, 2), complex), 2, "names or whole numbers"),
        (np.ones((2, 2, 2), int), 2, "3 axes, but the tiles are 2D"),
        ("AB\nAB\n\nAB\n", 3, "layer 2 of the layout has 1 rows"),
        ([["AB"], ["AC"]], 3, "row 1 of layer 2 of the layout, place 2: unknown tile 'C'"),
        ("missing.txt", 2, "missing.txt.*no such file"),
        (3, 2, "must be a list of rows"),
    ],
)
def test_bad_layouts(layout, dim, cause):
    with pytest.raises(gm.InputError, match=cause):
        laid_out(layout, ["A", "B", "1"], dim)


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "layout.npy", LETTERS.astype(object))
    with pytest.raises(gm.InputError, match=r"cannot read the layout.*objects"):
        laid_out(tmp_path / "layout.npy", ["A", "B"], 2)
