"""Small arrays of tiles. A row of tiles, and of material in them, runs through along each axis."""

import dolfinx
import numpy as np

import gmsfem_dolfinx as gm
from stress.domains import ALONE
from stress.materials import PATTERNS

NAMES = "ABC"


def discs(random, count):
    """Periodic boxes, of which each has its own hole."""
    holes = random.uniform((0.4, 0.4, 0.1), (0.6, 0.6, 0.36), size=(count, 1, 3))
    box = [(0, 0), (1, 1)]
    return [gm.perforated_box(box, one, mesh_size=0.2, periodic=True, comm=ALONE) for one in holes]


def crossing(random, count):
    """A hole that crosses the sides."""
    hole = (*random.uniform(-0.1, 0.1, size=2), random.uniform(0.25, 0.4))
    box = [(0, 0), (1, 1)]
    return [gm.perforated_box(box, [hole], mesh_size=0.18, periodic=True, comm=ALONE)] * count


def pixels(random, count):
    """They fall into pieces, and touch at corners."""
    return _images(random, count, random.integers(5, 9, size=2), matching=True)


def voxels(random, count):
    return _images(random, count, (3, 3, 3), matching=True)


def scans(random, count):
    """They match only their mirror images."""
    return _images(random, count, random.integers(5, 9, size=2), matching=False)


def voxel_scans(random, count):
    return _images(random, count, (3, 2, 3), matching=False)


def _images(random, count, shape, matching):
    images, inside = random.random((count, *shape)) < 0.7, (slice(1, -1),) * len(shape)
    for image in images:
        own, image[:] = image[inside].copy(), images[0]
        image[inside] = own
        for axis in range(image.ndim if matching else 0):
            image.swapaxes(0, axis)[-1] = image.swapaxes(0, axis)[0]
        image[_cross(shape, np.array(shape) // 2)] = True
    return [gm.read_image(image, keep="all", comm=ALONE) for image in images]


def _cross(shape, centre):
    """A mask of the lines through one entry."""
    return (np.moveaxis(np.indices(shape), 0, -1) != centre).sum(axis=-1) <= 1


KINDS = [discs, discs, crossing, pixels, pixels, scans, voxels, voxel_scans]


def random_array(random, kinds, gap_share):
    """A tiled domain in some unit and place; its cell groups; and a name for it."""
    kind, names = kinds[random.integers(len(kinds))], NAMES[: random.choice([1, 1, 2, 3])]
    tiles = kind(random, len(names))
    dim, pattern, seed = tiles[0].dim, PATTERNS[random.integers(3)], random.integers(1000)
    unit = 10.0 ** random.integers(-6, 4) if random.random() < 0.3 else 1.0
    corner = random.normal(size=dim) * random.choice([0, 0, 1, 30])
    tiles = [_placed(tile, unit, corner, pattern, seed) for tile in tiles]

    shape = random.integers(1, 7 if dim == 2 else 4, size=dim)
    if random.random() < 0.15:
        shape = np.array([1] * (dim - 1) + [random.integers(4, 30 if dim == 2 else 8)])
    layout = random.choice(list(names), size=shape)
    gaps = (random.random(shape) < random.choice([0, gap_share])) & ~_cross(
        shape, random.integers(shape)
    )
    layout[gaps] = "."
    used = {name: tile for name, tile in zip(names, tiles, strict=True) if name in layout}
    mirror = kind in (scans, voxel_scans) or random.random() < 0.15
    domain = gm.tiled(used, layout, mirror=bool(mirror), keep=["left"])
    name = f"{len(used)} {kind.__name__} {domain.repeat}, {gaps.sum()} gaps" + ", mirror" * int(
        mirror
    )
    return domain, list(used), name


def _placed(tile, unit, corner, pattern, seed):
    """A moved copy, with a cell group that may cross its sides."""
    cells = np.arange(tile.mesh.topology.index_map(tile.dim).size_local, dtype=np.int32)
    middles = dolfinx.mesh.compute_midpoints(tile.mesh, tile.dim, cells)[:, : tile.dim]
    marked = pattern(np.random.default_rng(seed), (middles / tile.box[1]).T / 2)
    marked[0] = True
    mesh, originals = dolfinx.mesh.create_submesh(tile.mesh, tile.dim, cells)[:2]
    marked = marked[originals.sub_topology_to_topology(cells, False)]
    x, size = mesh.geometry.x[:, : tile.dim], tile.box[1].max()
    x[:] = (x / size + corner) * unit
    return gm.Domain(mesh, cell_tags={"marked": cells[marked]})
