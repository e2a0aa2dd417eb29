"""Scan files, written as their specifications say, give each voxel its place and its size."""

import gzip
import json
import zlib

from mpi4py import MPI  # noqa: F401

import h5py
import numpy as np
import pytest
import pyvista
import scipy.io
import tifffile
from launch import run_script
from measures import corners
from PIL import Image

from gmsfem_dolfinx.command.main import main
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.image import read_image
from gmsfem_dolfinx.geometry.images.voxels import read_voxels

XYZ = np.random.default_rng(0).integers(0, 3, (7, 6, 5)).astype(np.uint8)
SPACING = [0.1, 2e-6, 3.0]
STORED = XYZ.T  # With x running fastest, and y upwards.
PICTURES = STORED[:, ::-1]  # With the top row first.
ROWS_COLUMNS_SLICES = np.stack(PICTURES, axis=-1)


def voxels(image, **options):
    return read_voxels(image, **{"domain_value": [1, 2], "keep": "all"} | options)


def metaimage(path, data=None, **fields):
    data = STORED.tobytes() if data is None else data
    stated = {"ObjectType": "Image", "NDims": 3, "DimSize": "7 6 5", "ElementType": "MET_UCHAR"}
    stated |= {"ElementSpacing": "0.1 2e-6 3"} | fields
    stated.setdefault("ElementDataFile", "LOCAL" if path.suffix == ".mha" else "the data.raw")
    header = "".join(f"{key} = {value}\n" for key, value in stated.items() if value is not None)
    path.write_bytes(header.encode() + data * (path.suffix == ".mha"))
    path.with_name("the data.raw").write_bytes(data)
    return path


def packed_metaimage(path):
    data = zlib.compress(STORED.tobytes())
    return metaimage(path, data, CompressedData=True, CompressedDataSize=len(data))


def sliced_metaimage(path, data_files):
    for number, layer in enumerate(STORED, start=1):
        layer.tofile(path.with_name(f"{number:02}.bin"))
    return metaimage(path, ElementDataFile=data_files)


def nrrd(path, data=None, **fields):
    data = STORED.tobytes() if data is None else data
    stated = {"type": "uchar", "dimension": 3, "sizes": "7 6 5", "encoding": "raw"}
    stated |= {"spacings": None if "space_directions" in fields else "0.1 2e-6 3"} | fields
    stated["data_file"] = "the data.raw" if path.suffix == ".nhdr" else None
    lines = [f"{key.replace('_', ' ')}: {value}\n" for key, value in stated.items() if value]
    path.write_bytes(f"NRRD0004\n{''.join(lines)}\n".encode() + data * (path.suffix == ".nrrd"))
    path.with_name("the data.raw").write_bytes(data)
    return path


def vtk(path, on_cells=True, binary=True, **arrays):
    image = pyvista.ImageData(dimensions=np.add(XYZ.shape, on_cells), spacing=SPACING)
    for name, array in (arrays or {"phase": XYZ}).items():
        (image.cell_data if on_cells else image.point_data)[name] = array.ravel(order="F")
    image.save(path, binary=binary)
    return path


def typed_vtk(path, kind="int", values=STORED):
    path.write_text(
        "# vtk DataFile Version 2.0\nscan\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 7 6 5\n"
        f"ORIGIN 4 4 4\nSPACING 0.1 2e-6 3\nPOINT_DATA 210\nSCALARS phase {kind}\n"
        f"LOOKUP_TABLE default\n{' '.join(map(str, values.ravel()))}\n"
    )
    return path


def hdf5(path, pixels=PICTURES, **attributes):
    with h5py.File(path, "w") as file:
        file["angles"] = np.arange(9)
        dataset = file.create_dataset("scan/phase", data=pixels, compression="gzip")
        dataset.attrs.update(attributes or {"element_size_um": SPACING[::-1]})
    return path


def matlab(path, **variables):
    scipy.io.savemat(path, variables or {"phase": ROWS_COLUMNS_SLICES, "dx": 2, "note": "rock"})
    return path


def matlab_7_3(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in (variables or {"phase": ROWS_COLUMNS_SLICES}).items():
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("uint8")
        file["#refs#/a"] = np.ones((3, 3))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def folder(path, suffix=".png", numbers=range(8, 13)):
    path.mkdir()
    for number, picture in zip(numbers, PICTURES, strict=True):
        Image.fromarray(picture).save(path / f"scan3_slice{number}{suffix}")
    (path / "scan.log").write_text("80 kV")
    (path / f"._scan3_slice8{suffix}").write_text("left by a file manager")
    return path


WITH_SPACING = [
    ("a.mha", metaimage),
    ("a.MHD", metaimage),
    ("a.mha", packed_metaimage),
    ("a.mhd", packed_metaimage),
    ("a.mhd", lambda p: metaimage(p, ElementSpacing=None, ElementSize="0.1 2e-6 3")),
    ("a.mhd", lambda p: metaimage(p, b"header" + STORED.tobytes(), HeaderSize=-1)),
    (
        "a.mhd",
        lambda p: metaimage(
            p, STORED.astype(">i2").tobytes(), ElementType="MET_SHORT", ElementByteOrderMSB=True
        ),
    ),
    ("a.nrrd", nrrd),
    ("a.nhdr", lambda p: nrrd(p, STORED.astype(">f4").tobytes(), type="float", endian="big")),
    ("a.nrrd", lambda p: nrrd(p, gzip.compress(STORED.tobytes()), encoding="gzip")),
    ("a.vti", vtk),
    ("a.vti", lambda p: vtk(p, on_cells=False, binary=False)),
    ("a.vtk", vtk),
    ("a.vtk", lambda p: vtk(p, binary=False)),
    ("a.vtk", lambda p: vtk(p, on_cells=False, binary=False)),
    ("a.vtk", typed_vtk),
    ("a.h5", hdf5),
    ("a.hdf5", lambda p: hdf5(p, PICTURES[None, ..., None])),
]


@pytest.mark.parametrize(("name", "write"), WITH_SPACING)
def test_voxels_and_spacing(tmp_path, name, write, capfd):
    found = voxels(write(tmp_path / name))
    assert np.array_equal(found.phases, XYZ)
    assert found.spacing.tolist() == SPACING
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.mat", matlab),
        ("a.mat", matlab_7_3),
        ("slices", folder),
        ("slices.d", lambda path: folder(path, ".TIF")),
    ],
)
def test_formats_without_spacing(tmp_path, name, write, caplog):
    found = voxels(write(tmp_path / name))
    assert np.array_equal(found.phases, XYZ)
    assert (found.spacing.tolist(), caplog.text) == ([1, 1, 1], "")


def test_the_mesh_lies_where_vtk_puts_the_cells(tmp_path):
    path = vtk(tmp_path / "a.vti")
    image, domain = pyvista.read(path), read_image(path, domain_value=[1, 2], keep="all")
    assert domain.box.T.ravel() == pytest.approx(image.bounds)
    centres = corners(domain, cells=2).mean(axis=1)
    assert len(centres) == 6 * np.count_nonzero(XYZ == 2)
    assert (image["phase"][image.find_containing_cell(centres)] == 2).all()


def test_directions_swap_and_reverse_axes(tmp_path):
    # The file's first index runs along −y, its second along z and its third along x.
    stored = XYZ[:, ::-1].transpose(0, 2, 1)
    image = pyvista.ImageData(dimensions=(6, 5, 7), spacing=(2e-6, 3, 0.1))
    image.direction_matrix = [[0, 0, 1], [-1, 0, 0], [0, 1, 0]]
    image["phase"] = stored.ravel()
    image.save(tmp_path / "a.vti")
    fields = {"ElementSpacing": "2e-6 3 0.1", "TransformMatrix": "0 -1 0 0 0 1 1 0 0"}
    metaimage(tmp_path / "a.mha", stored.tobytes(), DimSize="6 5 7", **fields)
    steps = "(0,-2e-6,0) (0,0,3) (0.1,0,0)"
    nrrd(tmp_path / "a.nrrd", stored.tobytes(), sizes="6 5 7", space_directions=steps)
    for name in ("a.vti", "a.mha", "a.nrrd"):
        found = voxels(tmp_path / name)
        assert np.array_equal(found.phases, XYZ)
        assert found.spacing == pytest.approx(SPACING)


def test_a_tilted_scan_keeps_its_own_axes(tmp_path, caplog):
    found = voxels(nrrd(tmp_path / "a.nrrd", space_directions="(3,4,0) (-8,6,0) (0,0,2)"))
    assert np.array_equal(found.phases, XYZ)
    assert found.spacing.tolist() == [5, 10, 2]
    assert "at an angle" in caplog.text


def test_one_slice_is_two_dimensional(tmp_path):
    data = STORED[0].tobytes()
    image = pyvista.ImageData(dimensions=(8, 7, 1), spacing=SPACING)
    image.cell_data["phase"] = STORED[0].ravel()
    image.save(tmp_path / "a.vti")
    for path in (
        tmp_path / "a.vti",
        metaimage(tmp_path / "a.mha", data, NDims=2, DimSize="7 6", TransformMatrix="1 0 0 1"),
        nrrd(tmp_path / "a.nrrd", data, dimension=2, sizes="7 6", spacings="0.1 2e-6"),
        hdf5(tmp_path / "a.h5", PICTURES[0]),
    ):
        found = voxels(path)
        assert np.array_equal(found.phases, XYZ[..., 0])
        assert found.spacing.tolist() == SPACING[:2]


def test_colours_and_bits(tmp_path):
    colours = np.array([[0, 0, 0], [255, 0, 0], [0, 0, 255]], np.uint8)
    data = colours[STORED].tobytes()
    axes = {"dimension": 4, "sizes": "3 7 6 5", "kinds": "RGB-color domain domain domain"}
    for path in (
        metaimage(tmp_path / "a.mha", data, ElementNumberOfChannels=3),
        nrrd(tmp_path / "a.nrrd", data, space_directions="none (1,0,0) (0,1,0) (0,0,1)", **axes),
        matlab_7_3(tmp_path / "a.mat", phase=np.stack(colours[PICTURES], axis=-1)),
    ):
        assert np.array_equal(voxels(path, domain_value=["red", "blue"]).phases, XYZ)
    bits = typed_vtk(tmp_path / "a.vtk", "bit", STORED % 2)
    assert np.array_equal(voxels(bits, domain_value=1).phases, XYZ % 2)


def test_crop_counts_in_the_files_indices_and_coarsen_widens_the_spacing(tmp_path):
    path = metaimage(tmp_path / "a.mha")
    assert np.array_equal(voxels(path, crop=[[0, 2], [1, 4], [2, 7]]).phases, XYZ[2:, 1:4, :2])
    doubled = np.kron(STORED, np.ones((2, 2, 2), np.uint8))
    coarse = voxels(metaimage(path, doubled.tobytes(), DimSize="14 12 10"), coarsen=2)
    assert np.array_equal(coarse.phases, XYZ)
    assert coarse.spacing.tolist() == [0.2, 4e-6, 6]


def test_pixel_size_wins_over_the_file(tmp_path, caplog):
    path = nrrd(tmp_path / "a.nrrd", spacings="0 nan 1")
    assert voxels(path, pixel_size=1).spacing.tolist() == [1, 1, 1]
    assert voxels(path, pixel_size=np.array([4, 5, 6])).spacing.tolist() == [4, 5, 6]
    assert not caplog.text
    domain = read_image(np.array([[1, 1, 1], [0, 0, 0], [0, 1, 0]]) > 0, pixel_size=[2, 5])
    assert domain.box[1].tolist() == [6, 15]
    assert (domain.volume, domain.removed_volume) == pytest.approx((30, 10))


def test_notices(tmp_path, caplog):
    voxels(hdf5(tmp_path / "a.h5"))
    assert "0.1 × 2e-06 × 3 µm" in caplog.text
    assert voxels(hdf5(tmp_path / "a.h5", spacing=[1, 2, 3])).spacing.tolist() == [1, 1, 1]
    assert "spacing = [1, 2, 3]. Set pixel_size" in caplog.text
    assert np.array_equal(voxels(folder(tmp_path / "gap", numbers=[1, 2, 3, 10, 11])).phases, XYZ)
    assert "from 'scan3_slice3.png' to 'scan3_slice10.png'" in caplog.text
    (tmp_path / "inverted").mkdir()
    for number, picture in enumerate(255 - PICTURES):
        tifffile.imwrite(tmp_path / "inverted" / f"{number}.tif", picture, photometric="miniswhite")
    assert np.array_equal(voxels(tmp_path / "inverted").phases, XYZ)
    assert caplog.text.count("white as 0") == 1


@pytest.mark.parametrize(
    ("name", "write", "layout"),
    [
        ("a.vti", vtk, XYZ),
        ("a.vtk", vtk, XYZ),
        ("a.mat", matlab, ROWS_COLUMNS_SLICES),
        ("a.mat", matlab_7_3, ROWS_COLUMNS_SLICES),
    ],
)
def test_one_of_several_arrays_is_named(tmp_path, name, write, layout):
    path = write(tmp_path / name, grey=layout * 9, phase=layout)
    assert np.array_equal(voxels(path, array="phase").phases, XYZ)
    with pytest.raises(InputError, match=r"Set array to one of 'grey' \[.*'phase' \["):
        voxels(path)
    with pytest.raises(InputError, match="did you mean 'phase'"):
        voxels(path, array="phases")


@pytest.mark.parametrize(("name", "write"), [*WITH_SPACING, ("a.mat", matlab_7_3)])
def test_a_file_cut_short_is_refused_quietly(tmp_path, name, write, capfd):
    path = write(tmp_path / name)
    for cut in [path, *tmp_path.glob("*.raw")] if path.suffix in (".mhd", ".nhdr") else [path]:
        content = cut.read_bytes()
        for length in np.linspace(1, 0.9 * len(content), 12, dtype=int):
            cut.write_bytes(content[:length])
            with pytest.raises(InputError, match=f"cannot read the image .*{name}"):
                voxels(path)
        cut.write_bytes(content)
    assert capfd.readouterr() == ("", "")


def changed(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new))
    return path


def without_data(path):
    path.with_name("the data.raw").unlink()
    return path


def unwritten(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("phase", (5, 6, 7), "u1")
    return path


def written(path, content=bytes(210)):
    path.write_bytes(content)
    return path


GREY = np.arange(210, dtype=np.uint8).tobytes()
CHECKSUM = zlib.adler32(STORED.tobytes()).to_bytes(4)


@pytest.mark.parametrize(
    ("name", "write", "options", "message"),
    [
        ("a.nii.gz", written, {}, r"format '\.nii\.gz' is unknown.*\.nrrd"),
        ("a.dcm", written, {"shape": [5, 6, 6]}, r"format '\.dcm' is unknown.*has 210"),
        ("a.vtk", written, {"shape": [5, 6, 7]}, "damaged"),
        ("a.mat", written, {}, "no MATLAB file"),
        ("a.h5", written, {}, "no HDF5 file"),
        ("a.mhd", written, {}, "no MetaImage header"),
        ("a.mha", lambda p: metaimage(p, GREY), {}, "not segmented.*Set threshold"),
        ("a.mha", lambda p: metaimage(p, DimSize="7 5 5"), {}, "175 bytes, but its data have 210"),
        ("a.mha", lambda p: metaimage(p, DimSize="9999 9999 9999"), {}, "GB of memory"),
        ("a.mha", lambda p: metaimage(p, NDims=4, DimSize="7 6 5 1"), {}, "NDims"),
        ("a.mha", lambda p: metaimage(p, ElementType="MET_BYTE"), {}, "Unknown data type"),
        ("a.mha", lambda p: changed(packed_metaimage(p), CHECKSUM, bytes(4)), {}, "damaged"),
        ("a.mha", metaimage, {"array": "phase"}, "array is for"),
        ("a.mha", metaimage, {"pixel_size": [1, 2]}, r"3D.*\[dx, dy, dz\]"),
        ("a.mha", metaimage, {"pixel_size": [1, 0, 2]}, "each entry of pixel_size"),
        ("a.mhd", lambda p: without_data(metaimage(p)), {}, "the data.raw' is missing"),
        ("a.nhdr", lambda p: without_data(nrrd(p)), {}, "the data.raw' is missing"),
        ("a.nrrd", lambda p: nrrd(p, spacings="1 0 1"), {}, "spacing.*Set pixel_size"),
        ("a.nrrd", lambda p: nrrd(p, units='"mm" "mm" "um"'), {}, "mm and um"),
        ("a.nrrd", lambda p: nrrd(p, kinds="domain domain time"), {}, "Save one channel"),
        ("a.nrrd", lambda p: nrrd(p, space_directions="(1,0,0) (1,1,0) (0,0,1)"), {}, "right ang"),
        ("a.vtk", lambda p: changed(typed_vtk(p), b"STRUCTURED_P", b"P"), {}, "as a mesh"),
        ("a.vti", lambda p: changed(vtk(p), b'"0.1 ', b'"0,1 '), {}, "three numbers, not '0,1"),
        ("a.mha", lambda p: metaimage(p, ElementType="MET_LONG_LONG"), {}, "64 bits"),
        ("a.mhd", lambda p: written(p, "NDims = 3".encode("utf-16")), {}, "byte-order mark"),
        ("a.mhd", lambda p: written(p, "NDims = 3".encode("utf-8-sig")), {}, "byte-order mark"),
        ("a.h5", unwritten, {}, "never written"),
        ("a.h5", hdf5, {"array": "/angles"}, "2 or 3 axes"),
        ("a.h5", hdf5, {"array": 1}, "array must be a name"),
        ("a.mat", lambda p: matlab(p, scan={"phase": XYZ}), {}, "'scan' is no full array"),
        # An unknown type for the values, on which SciPy crashes.
        ("a.mat", lambda p: changed(matlab(p), b"\2\0\0\0\xd2", b"\16\0\0\0\xd2"), {}, "damaged"),
    ],
)
def test_refusals(tmp_path, name, write, options, message, capfd):
    with pytest.raises(InputError, match=message):
        voxels(write(tmp_path / name), **options)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("whole", "short"),
    [
        ("%02d.bin 1 5 1", "%02d.bin 1 4 1"),
        ("LIST\n01.bin\n02.bin\n03.bin\n04.bin\n05.bin", "LIST\n01.bin\n02.bin\n03.bin\n04.bin"),
    ],
)
def test_a_metaimage_in_slices_needs_them_all(tmp_path, whole, short):
    assert np.array_equal(voxels(sliced_metaimage(tmp_path / "a.mhd", whole)).phases, XYZ)
    with pytest.raises(InputError, match="210 bytes, but its data have 168"):
        voxels(sliced_metaimage(tmp_path / "a.mhd", short))


def test_a_raw_file_may_have_any_other_suffix(tmp_path):
    path = written(tmp_path / "a.ubc", PICTURES.tobytes())
    assert np.array_equal(voxels(path, shape=[5, 6, 7]).phases, XYZ)


@pytest.mark.parametrize(
    ("name", "picture", "message"),
    [
        ("preview.png", PICTURES[0], "several series.*'preview.png'"),
        ("scan3_slice09.png", PICTURES[0], "same number"),
        ("scan3_slice13.png", PICTURES[0, 1:], r"slice13.png' has \[5, 7\].*\[6, 7\]"),
        ("scan3_slice13.png", PICTURES[0] > 0, "bool.*uint8"),
    ],
)
def test_a_stray_picture_is_no_slice(tmp_path, name, picture, message):
    with pytest.raises(InputError, match="holds no slices"):
        voxels(tmp_path)
    Image.fromarray(picture).save(folder(tmp_path / "slices") / name)
    with pytest.raises(InputError, match=message):
        voxels(tmp_path / "slices")


def test_upscale_gives_the_means_of_layers_in_a_named_array(tmp_path):
    image = pyvista.ImageData(dimensions=(9, 5, 1), spacing=(0.5, 2, 1))
    image.cell_data["grey"] = np.arange(32)
    image.cell_data["layers"] = np.repeat([1, 2], 16)
    image.save(tmp_path / "a.vti")
    (case := tmp_path / "case.toml").write_text(
        "[geometry]\nimage = 'a.vti'\narray = 'layers'\ndomain_value = [1, 2]\n"
        "[physics]\nkind = 'laplace'\nconductivity = { 1 = 1, 2 = 3 }\n"
        "[offline]\ncoarse_grid = [2, 2]\n"
    )
    assert main(["upscale", str(case), "--out", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert np.diag(summary["tensor"]) == pytest.approx([2, 1.5], rel=1e-3)


def test_ranks_share_a_scan_and_its_refusal(tmp_path):
    script = """
        from mpi4py import MPI
        import gmsfem_dolfinx as gm
        domain = gm.read_image(sys.argv[1], domain_value=[0, 1, 2])
        assert abs(domain.volume - 210) < 1e-9
        try:
            gm.read_image(sys.argv[2])
        except gm.InputError as error:
            assert MPI.COMM_WORLD.allreduce("cut short" in str(error)) == 2
        else:
            sys.exit(1)
    """
    damaged = metaimage(tmp_path / "a.mha", bytes(9))
    run_script(script, matlab(tmp_path / "a.mat"), damaged, ranks=2)
