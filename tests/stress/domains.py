"""Small domains that are hard in some way. All have a left and a right side."""

from mpi4py import MPI

import dolfinx
import numpy as np
from scipy import ndimage

import gmsfem_dolfinx as gm

ALONE = MPI.COMM_SELF


def holes(random):
    discs = random.uniform((0.2, 0, 0.02), (0.8, 1, 0.13), size=(random.integers(1, 9), 3))
    grid = (3, 3) if random.random() < 0.5 else None
    return gm.perforated_box([(0, 0), (1, 1)], discs, mesh_size=0.05, coarse_grid=grid, comm=ALONE)


def near_touching(random):
    count, x = random.integers(2, 5), random.uniform(0.35, 0.65)
    radius = (1 - 10 ** random.uniform(-4, -1.5)) / (2 * count)
    discs = [(x, (k + 0.5) / count, radius) for k in range(count)]
    return gm.perforated_box([(0, 0), (1, 1)], discs, mesh_size=0.06, comm=ALONE)


def slender(random):
    length = random.integers(8, 40)
    discs = [(x + 0.5, 0.5, random.uniform(0.1, 0.35)) for x in range(0, length, 3)]
    return gm.perforated_box([(0, 0), (length, 1)], discs, mesh_size=0.22, comm=ALONE)


def graded(random):
    mesh = dolfinx.mesh.create_unit_square(ALONE, 24, 20)
    mesh.geometry.x[:, :2] **= random.uniform(1.5, 3.5, size=2)
    return gm.Domain(mesh)


def stretched(random):
    mesh = holes(random).mesh
    mesh.geometry.x[:, random.integers(2)] *= 10 ** random.uniform(0.5, 1.7)
    return gm.Domain(mesh)


def ligaments(random):
    """Grains joined by struts one pixel wide."""
    pitch, rows, columns = random.integers(5, 9), *np.indices((33, 33))
    grains = ndimage.binary_dilation((rows % pitch == 0) & (columns % pitch == 0), iterations=2)
    struts = (rows % pitch == 0) | (columns % pitch == 0) & (random.random(33) < 0.7)
    return gm.read_image(grains | struts, keep=["left"], comm=ALONE)


def speckle(random):
    return gm.read_image(random.random((26, 22)) < 0.78, keep=["left"], comm=ALONE)


def voxels(random):
    return gm.read_image(random.random((7, 6, 6)) < 0.8, keep=["left"], comm=ALONE)


def spheres(random):
    balls = random.uniform((0.3, 0, 0, 0.1), (0.7, 1, 1, 0.25), size=(random.integers(1, 4), 4))
    return gm.perforated_box([(0, 0, 0), (1, 1, 1)], balls, mesh_size=0.2, comm=ALONE)


KINDS = [holes, holes, near_touching, slender, graded, stretched, ligaments, speckle]
KINDS += [voxels, spheres]


def whole_pixels(random):
    image, sides = random.random((26, 22)) < 0.78, 10 ** random.uniform(-0.4, 0.4, size=2)
    return gm.read_image(image, pixel_size=sides, keep=["left"], cells="voxels", comm=ALONE)


def whole_voxels(random):
    image = random.random((9, 7, 8)) < 0.7
    return gm.read_image(image, keep=["left"], cells="voxels", comm=ALONE)


def quadrilaterals(random):
    shape = dolfinx.mesh.CellType.quadrilateral
    return _graded_and_shaken(random, dolfinx.mesh.create_unit_square(ALONE, 22, 18, shape), 22)


def hexahedra(random):
    shape = dolfinx.mesh.CellType.hexahedron
    return _graded_and_shaken(random, dolfinx.mesh.create_unit_cube(ALONE, 6, 5, 5, shape), 6)


def _graded_and_shaken(random, mesh, count):
    x = mesh.geometry.x[:, : mesh.topology.dim]
    shifts = random.uniform(-1, 1, x.shape) * random.choice([0, 0.15, 0.15]) / count
    x += shifts * (abs(x - 0.5) < 0.499)
    x **= random.uniform(1, 1.5, size=x.shape[1])
    return gm.Domain(mesh)


TENSOR_KINDS = [whole_pixels, whole_voxels, quadrilaterals, hexahedra]


def random_domain(random, kinds):
    """A domain in some unit of length, and the name of its kind."""
    kind = kinds[random.integers(len(kinds))]
    domain = kind(random)
    if random.random() < 0.3:
        domain.mesh.geometry.x[:] *= 10.0 ** random.integers(-6, 4)
        domain = gm.Domain(domain.mesh)
    return domain, kind.__name__
