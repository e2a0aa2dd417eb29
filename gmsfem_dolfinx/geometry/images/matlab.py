"""The pixels of a variable in a MATLAB file, which indexes them by row, column and slice."""

import io
import math
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.hdf5 import datasets, opened, values
from gmsfem_dolfinx.geometry.images.scan import RequireRoom, Scan, chosen_array

_NUMBERS = (
    "logical",
    "single",
    "double",
    *(f"{u}int{8 << n}" for u in ("", "u") for n in range(4)),
)
_LOAD_VARIABLE = """
import io, sys
import numpy, scipy.io, scipy.sparse
path, name = sys.argv[1:]
array = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
saved = io.BytesIO()
numpy.save(saved, array.toarray() if scipy.sparse.issparse(array) else array, allow_pickle=False)
sys.stdout.buffer.write(saved.getbuffer())
"""


def read_matlab(path: Path, name: str | None, by_colour: bool, require_room: RequireRoom) -> Scan:
    with path.open("rb") as file:
        if not file.read(128).endswith((b"IM", b"MI")):
            raise InputError("it is cut short, or no MATLAB file. Save it with -v7 or -v7.3.")
    read = _read_version_7_3 if scipy.io.matlab.matfile_version(path)[0] == 2 else _read_version_5
    array = read(path, name, require_room)
    scan = Scan.of_array(array, by_colour)
    # Slices come last, even after the channels.
    if array.ndim == 4 or (array.ndim == 3 and not scan.coloured):
        return Scan.of_array(np.moveaxis(array, -1, 0), by_colour=False)
    return scan


def _read_version_5(path: Path, name: str | None, require_room: RequireRoom) -> np.ndarray:
    """SciPy crashes on some damaged variables, so another process loads the values."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            listed = scipy.io.whosmat(file)
        except OSError as error:
            raise InputError(f"it is cut short or damaged ({error})") from None
    shapes = {key: shape for key, shape, kind in listed if kind in _NUMBERS}
    name = _chosen(shapes, name, [key for key, *_ in listed])
    require_room(math.prod(shapes[name]), math.prod(shapes[name]))
    command = [sys.executable, "-P", "-c", _LOAD_VARIABLE, str(path), name]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode:
        detail = done.stderr.decode(errors="replace").splitlines() or ["the reader crashed"]
        raise InputError(f"its variable '{name}' is cut short or damaged ({detail[-1]})")
    return np.load(io.BytesIO(done.stdout))


def _read_version_7_3(path: Path, name: str | None, require_room: RequireRoom) -> np.ndarray:
    """This is HDF5, with the axes reversed."""
    with opened(path) as file:
        found = {key: item for key, item in datasets(file).items() if _is_variable(key, item)}
        shapes = {key: item.shape[::-1] for key, item in found.items()}
        variables = [key for key in file if not key.startswith("#")]
        return values(found[_chosen(shapes, name, variables)], require_room).T


def _is_variable(path: str, dataset: h5py.Dataset) -> bool:
    kind = dataset.attrs.get("MATLAB_class", "double")
    return "/" not in path and (kind.decode() if isinstance(kind, bytes) else kind) in _NUMBERS


def _chosen(shapes: dict[str, tuple[int, ...]], name: str | None, variables: list[str]) -> str:
    others = [key for key in variables if key not in shapes]
    if name in others or (others and not shapes):
        raise InputError(
            f"its variable '{name if name in others else others[0]}' is no full array of numbers. "
            "Save the image as a variable of its own."
        )
    return chosen_array(shapes, name)
