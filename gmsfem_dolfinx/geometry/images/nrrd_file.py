"""The voxels of NRRD files. VTK's reader hangs or crashes on damaged ones, so pynrrd reads them."""

import math
import warnings
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.scan import RequireRoom, Scan

_SPATIAL_KINDS = ("domain", "space", "none", "???")
_COLOUR_KINDS = ("rgb-color", "rgba-color", "3-color", "4-color", "vector")  # ITK says vector.


def read_nrrd(path: Path, require_room: RequireRoom) -> Scan:
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            header = nrrd.read_header(file)
            count = math.prod(map(int, header.get("sizes", ())))
            require_room(count, count)
            _require_data_file(path, header)
            samples = nrrd.read_data(header, file, str(path), index_order="F")
        except nrrd.NRRDError as error:
            detail = " ".join(str(error).split())[:200]
            raise InputError(f"it is cut short or damaged ({detail})") from None
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * samples.ndim)]
    vectors = _by_axis(header, "space directions", samples.ndim)
    spatial = [
        axis
        for axis, kind in zip(range(samples.ndim), kinds, strict=True)
        if kind in _SPATIAL_KINDS and (vectors is None or not np.isnan(vectors[axis]).all())
    ]
    others = [axis for axis in range(samples.ndim) if axis not in spatial]
    channels = [kinds[axis] for axis in others if samples.shape[axis] > 1]
    if len(spatial) not in (2, 3) or len(channels) > 1 or set(channels) - set(_COLOUR_KINDS):
        raise InputError(
            f"it has axes of sizes {list(samples.shape)} and kinds {', '.join(kinds)}. "
            "Save one channel of one 2D or 3D image."
        )
    shape = [samples.shape[axis] for axis in spatial[::-1]]
    samples = samples.transpose(*spatial[::-1], *others).reshape(*[1, *shape][-3:], -1)
    return Scan.in_space(samples, *_steps(header, spatial, vectors), _units(header))


def _require_data_file(path: Path, header: dict[str, Any]) -> None:
    name = header.get("data file", header.get("datafile"))
    if name is None or (path.parent / name).is_file():
        return
    if name.startswith("LIST") or "%" in name:
        raise InputError("its data are in several files. Save it as one .nrrd file.")
    raise InputError(f"its data file '{path.parent / name}' is missing")


def _by_axis(header: dict[str, Any], field: str, axes: int) -> np.ndarray | None:
    if field in header and len(header[field]) != axes:
        raise InputError(f"its '{field}' has {len(header[field])} entries for {axes} axes")
    return header.get(field)


def _steps(
    header: dict[str, Any], spatial: list[int], vectors: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The spacing and the directions, filled up to three axes."""
    spacing, directions, dim = np.ones(3), np.eye(3), len(spatial)
    stated = _by_axis(header, "spacings", header["dimension"])
    if vectors is not None:
        spacing[:dim] = np.linalg.norm(vectors[spatial], axis=1)
        for row in np.flatnonzero(spacing[:dim] > 0):
            directions[row] = np.append(vectors[spatial[row]], 0)[:3] / spacing[row]
    elif stated is not None and not np.isnan(stated[spatial]).all():
        spacing[:dim] = stated[spatial]
    return spacing, directions


def _units(header: dict[str, Any]) -> tuple[str, ...]:
    units = set(header.get("space units", header.get("units", ()))) - {""}
    return tuple(sorted(units))
