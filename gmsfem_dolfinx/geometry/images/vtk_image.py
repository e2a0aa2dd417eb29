"""The voxels of VTI and legacy VTK images, from an array of their cells or of their points."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkUnsignedCharArray
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOLegacy import VTK_ASCII, vtkStructuredPointsReader
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.scan import RequireRoom, Scan, chosen_array
from gmsfem_dolfinx.geometry.images.vtk_messages import complaints_raised


def read_vti(path: Path, name: str | None, require_room: RequireRoom) -> Scan:
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    image = read_whole(reader, require_room)
    # VTK takes 1 for a spacing that it cannot read, such as one with decimal commas.
    element = reader.GetXMLParser().GetRootElement().FindNestedElementWithName("ImageData")
    stated = element.GetAttribute("Spacing")
    if stated is not None and element.GetVectorAttribute("Spacing", 3, [0.0] * 3) != 3:
        raise InputError(f"its Spacing must be three numbers, not '{stated}'")
    return _scan(image, name)


def read_legacy_vtk(path: Path, name: str | None, require_room: RequireRoom) -> Scan:
    reader = vtkStructuredPointsReader()
    reader.SetFileName(str(path))
    reader.ReadAllScalarsOn()
    reader.ReadAllColorScalarsOn()
    reader.ReadAllFieldsOn()
    with complaints_raised():
        is_image = reader.IsFileStructuredPoints()
    if not is_image:
        raise InputError("it holds no STRUCTURED_POINTS. If it is a mesh, give it as a mesh.")
    image = read_whole(reader, require_room)
    if reader.GetFileType() == VTK_ASCII:
        _require_all_colour_scalars(path, image)
    return _scan(image, name)


def read_whole(reader: Any, require_room: RequireRoom) -> Any:
    """The image of a VTK reader, if its header is sound and it fits."""
    with complaints_raised():
        reader.UpdateInformation()
    extent = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT())
    sizes = [] if extent is None else (np.diff(extent)[::2] + 1).tolist()
    if min(sizes, default=0) < 1:
        raise InputError("it is cut short or damaged: its header gives no size")
    require_room(math.prod(sizes), math.prod(sizes))
    with complaints_raised():
        reader.Update()
    return reader.GetOutput()


def samples_of(image: Any, name: str | None) -> np.ndarray:
    """By z, y, x and channel. A value at a point fills a voxel, as writers of scans mean it."""
    points = image.GetDimensions()[::-1]
    cells = tuple(max(size - 1, 1) for size in points)
    arrays = {
        str(array.GetName()): (array, shape)
        for data, shape in ((image.GetPointData(), points), (image.GetCellData(), cells))
        for array in map(data.GetArray, range(data.GetNumberOfArrays()))
        if array is not None and array.GetName() != "vtkGhostType"
    }
    array, shape = arrays[chosen_array({key: shape for key, (_, shape) in arrays.items()}, name)]
    if array.GetNumberOfTuples() != math.prod(shape):
        raise InputError(
            f"it is cut short or damaged: it has {array.GetNumberOfTuples():,} values "
            f"for {math.prod(shape):,} voxels"
        )
    if array.IsA("vtkBitArray"):  # NumPy has no view of packed bits.
        bits, array = array, vtkUnsignedCharArray()
        array.DeepCopy(bits)
    return vtk_to_numpy(array).reshape(*shape, -1)


def _require_all_colour_scalars(path: Path, image: Any) -> None:
    """This is how VTK writes bytes as text. Where they end early, it silently makes up the rest."""
    before, keyword, after = path.read_bytes().lower().rpartition(b"\ncolor_scalars")
    if not keyword:
        return
    on_cells = before.rfind(b"\ncell_data") > before.rfind(b"\npoint_data")
    voxels = image.GetNumberOfCells() if on_cells else image.GetNumberOfPoints()
    title, _, numbers = after.partition(b"\n")
    visible = np.frombuffer(b" " + numbers, np.uint8) > ord(" ")
    if np.count_nonzero(visible[1:] > visible[:-1]) < voxels * int(title.split()[-1]):
        raise InputError("it is cut short: its COLOR_SCALARS end early")


def _scan(image: Any, name: str | None) -> Scan:
    directions = np.reshape(image.GetDirectionMatrix().GetData(), (3, 3)).T
    return Scan.in_space(samples_of(image, name), np.array(image.GetSpacing()), directions)
