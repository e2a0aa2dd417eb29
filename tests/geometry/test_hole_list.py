import numpy as np
import pytest

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.hole_list import read_holes

HOLES = [[0.25, -0.5, 0.125], [1200.5, 3.0, 2.0]]


@pytest.fixture
def read(tmp_path):
    def read(content, dim=2):
        path = tmp_path / "holes.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_holes(path, dim).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "x,y,r\n0.25,-0.5,0.125\n1200.5,3,2\n",
        "0.25, -0.5, 0.125\n\n1200.5, 3, 2",
        "  .25   −.5  1.25D-1\n1.2005e+3 +3. 2 # the large one\n",
        "0,25 -0,5 0,125\n1200,5 3 2\n",
        "sep=;\nX;Y;Radius\n0,25;-0,5;0,125\n1.200,5;3;2\n;;\n",
        '"x","y","r"\n"0,25","-0,5","0,125"\n"1\u00a0200,5","3","2"\n',
        'cx,cy,r\n0.25,-0.5,0.125\n"1,200.5",3,2\n',
        "Plate 7, 2024\n\nid\tDiameter (mm)\tcenter_y\tCenter X\tnote\n"
        "1\t0.25\t-0.5\t0.25\ta b\n2\t4\t3\t1200.5\n",
        "x [mm] y [mm] d [mm]\n0.25 -0.5 0.25\n1200.5 3 4\n",
        "x_mm|y_mm|r_mm\nmm|mm|mm\n0.25|-0.5|0.125\nx_mm|y_mm|r_mm\n1200.5|3|2\n",
        "x,y,r\n[-],[-],[-]\n0.25,-0.5,0.125\n1200.5,3,2\n",
        "# r,x,y\n0.125 0.25 -0.5\n2 1200.5 3\n",
        "#,x,y,r\n1,0.25,-0.5,0.125\n2,1200.5,3,2\n",
        ",x,y,z,r\n0,0.25,-0.5,0,0.125\n1,1200.5,3,0,2\n",
        "Drilled last week\n0.25 -0.5 0.125\n1200.5 3 2\n",
        "Plate B holes\n0.25 -0.5 0.125\n1200.5 3 2\n",
        "Plate 7, Monday, Anna\n0.25,-0.5,0.125\n1200.5,3,2\n",
        "Box,0,0,2000,10\nr,x,y\n0.125,0.25,-0.5\n2,1200.5,3\n",
        '"A title\nof two lines"\n0.25,-0.5,0.125\n1200.5,3,2\n',
        'x,y,r,note\n0.25,-0.5,0.125,"a ""b"" #1\n\n# c, d"\n1200.5,3,2,"e\nf"\n',
        'x;note;y;r\n0,25;"a\nb";-0,5;0,125\n1200,5;"no. #2, http://c";3;2\n',
        '"x\n(mm)"\t"y\n(mm)"\t"d\n(mm)"\n0.25\t-0.5\t0.25\n1200.5\t3\t4\n',
        'x,y,r,drill\n0.25,-0.5,0.125,1/4"\n1200.5,3,2,4"\n',
        'x,y,r,note\n0.25,-0.5,0.125,"never closed\n1200.5,3,2,\n',
        '0.25 -0.5 0.125 # "the small\n1200.5 3 2 # and the large"\n',
        "Holes\n2\n;0.25;-0.5;0.125;\n;1200.5;3;2;\n",
    ],
)
def test_layouts_give_the_same_holes(read, text):
    assert read(text) == HOLES


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings_give_the_same_holes(read, encoding, line_end):
    lines = ["x (µm),y (µm),r (µm),Größe", "0.25,-0.5,0.125,é", "1200.5,3,2,ü"]
    assert read(line_end.join(lines).encode(encoding)) == HOLES


@pytest.mark.parametrize("separator", [",", " ", "\t", ";"])
@pytest.mark.parametrize("header", ["", "x y z r"])
def test_spheres_saved_by_numpy_come_back_exactly(tmp_path, separator, header):
    holes = np.random.default_rng(0).random((20, 4))
    np.savetxt(tmp_path / "holes.txt", holes, delimiter=separator, header=header)
    assert np.array_equal(read_holes(tmp_path / "holes.txt"), holes)


@pytest.mark.parametrize("text", ["x,y,r\n", "Plate 7\n# x y r\n# 1 2 3\n", "x;y;d\n;;\n"])
def test_a_header_alone_lists_no_holes_and_gets_a_notice(read, text, caplog):
    assert read(text) == []
    assert "the list is empty" in caplog.text


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("Drilled last week\n1 2 3\n", "line 1: taken as a title, and the columns as x, y, r"),
        ('x,y,r,note\n1,2,3,"\n4,5,6,"\n', "lines 2 to 3: read as one row"),
        ('Plate 7\nx,y,r,note\n1,2,3,"a\nb"\n', ""),
    ],
)
def test_only_a_doubtful_reading_gets_a_notice(read, text, told, caplog):
    assert read(text) == [[1, 2, 3]]
    assert told in caplog.text if told else not caplog.text


def test_a_file_too_long_for_memory_is_not_read(read, monkeypatch):
    monkeypatch.setenv("GMSFEM_MEMORY_GB", "0.001")
    with pytest.raises(InputError, match="600,000 bytes"):
        read("1 2 3\n" * 10**5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("x,y,r\n1,2,3\n1,2\n", "line 3: expected 3 columns"),
        ("x,y,r\n0,5,0,5,0,1\n", "line 2: expected 3 columns"),
        ("1,2,oops\n1,2,3\n", "line 1: 'oops' is not a number"),
        ("x,y,r\nnan,nan,nan\n1,2,3\n", "line 2: 'nan' is not a number"),
        ("x,y,r\n#N/A,2,3\n1,2,3\n", "line 2: '#N/A' is not a number"),
        ("x,y,r\n1,2,-3\n", "line 2: .* radius greater than 0"),
        ("x,y,r\n1e999,2,3\n", "line 2: .* finite centre"),
        ("x;y;r\n1,250;2;3\n", "line 2: '1,250' could be a decimal fraction or thousands"),
        ("x;y;r\n0.5;2;3\n0,5;2;3\n", "line 3: '0,5' has another decimal mark"),
        ("a,b,c\n1,2,3\n", "line 1: cannot tell the columns"),
        ("east north size\n1 2 3\n", "line 1: cannot tell the columns"),
        ("u v w\n1 2 3\n", "line 1: cannot tell the columns"),
        ('n,x,y,r\n"a\nb",1,2,3\nc,1,2,oops\n', "line 4: 'oops' is not a number"),
        ("# centres and diameters\n1,2,3\n", "line 1: cannot tell the columns"),
        ("x,y,size\n1,2,3\n", "line 1: no column .* is a radius or diameter"),
        ("x,cx,y,r\n1,1,2,3\n", "line 1: more than one column .* could be x"),
        ("x [mm],y [mm],r [um]\n1,2,3\n", "line 1: .* different units"),
        ("x,y,r\nmm,mm,um\n1,2,3\n", "line 2: .* different units"),
        ("id,x,y,r\n1,1,2,3\nTotal,1,2,3\n", "line 3: 'Total' is not a hole"),
        ("1,0.5,0.5,0.1\n", "line 1: the columns are x, y, z, r, but the box is 2D"),
        (b"PK\x03\x04\x14\x00\x06\x00\xff", "not a text file"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, text, message):
    with pytest.raises(InputError, match=f"holes.csv.*{message}"):
        read(text)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: no such file"):
        read_holes(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="cannot be read"):
        read_holes(tmp_path)
