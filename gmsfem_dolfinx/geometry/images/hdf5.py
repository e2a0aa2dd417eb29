"""The pixels of a dataset in an HDF5 file, indexed as h5py shows them."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.scan import RequireRoom, Scan, chosen_array

_FIJI_SPACING = "element_size_um"  # Along z, y and x.
_OTHER_SPACINGS = ("spacing", "voxel_size", "pixel_size", "resolution")


def read_hdf5(path: Path, name: str | None, by_colour: bool, require_room: RequireRoom) -> Scan:
    with opened(path) as file:
        found = datasets(file)
        shapes = {key: dataset.shape for key, dataset in found.items()}
        dataset = found[chosen_array(shapes, name and name.removeprefix("/"))]
        pixels = values(dataset, require_room)
        entries = {
            key: holder.attrs[key]
            for holder in (file, dataset.parent, dataset)
            for key in holder.attrs
            if key.lower() in (_FIJI_SPACING, *_OTHER_SPACINGS)
        }
        for key, item in found.items():
            if key.rpartition("/")[2].lower() in _OTHER_SPACINGS and item.size <= 3:
                entries[key] = item[()]
    # Some programs give every image axes for time and channel.
    scan = Scan.of_array(pixels.squeeze() if pixels.ndim > 3 else pixels, by_colour)
    if _FIJI_SPACING in entries:
        spacing = np.ravel(entries[_FIJI_SPACING]).astype(float)[::-1][: len(scan.shape)]
        return replace(scan, spacing=spacing, units=("µm",))
    unread = (f"{key} = {np.asarray(value).tolist()}" for key, value in entries.items())
    return replace(scan, unread=", ".join(unread))


def opened(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno:
            raise
        raise InputError(f"it is cut short, damaged or no HDF5 file ({error})") from None


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Those that hold numbers, by their paths."""
    found = {}

    def note(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf" and item.shape:
            found[name] = item

    file.visititems(note)
    return found


def values(dataset: h5py.Dataset, require_room: RequireRoom) -> np.ndarray:
    """HDF5 fills in zeros for data that were never written, or whose file is missing."""
    require_room(dataset.size, dataset.nbytes)
    if dataset.is_virtual:
        folder = Path(dataset.file.filename).parent
        for source in dataset.virtual_sources():
            if not (folder / source.file_name).exists():
                raise InputError(f"its data file '{source.file_name}' is missing")
    elif dataset.size and not dataset.id.get_storage_size():
        raise InputError(f"its array '{dataset.name}' was never written")
    settings = dataset.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(f"it needs the HDF5 compression plugin {code}. Save it with gzip.")
    try:
        return dataset[()]
    except OSError as error:
        raise InputError(f"it is cut short or damaged ({error})") from None
