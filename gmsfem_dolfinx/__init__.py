"""Online adaptive GMsFEM for Laplace, elasticity and Stokes problems in perforated domains.

The names listed here are the public interface. Everything else may change.
"""

from mpi4py import MPI as _MPI  # noqa: F401  (loads MPI before DOLFINx and PETSc need it)

from gmsfem_dolfinx.basis import Basis, load_basis, offline
from gmsfem_dolfinx.errors import InputError, SolverError
from gmsfem_dolfinx.geometry.boxes.hole_list import read_holes
from gmsfem_dolfinx.geometry.boxes.packing import random_packing
from gmsfem_dolfinx.geometry.boxes.perforated import perforated_box
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.images.image import read_image
from gmsfem_dolfinx.geometry.images.voxel_scan import VoxelScan, read_scan
from gmsfem_dolfinx.geometry.meshes.mesh_file import from_gmsh, read_mesh
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain, tiled
from gmsfem_dolfinx.physics.conditions import (
    Convection,
    Dirichlet,
    Flux,
    Periodic,
    Pressure,
    Slip,
    Traction,
)
from gmsfem_dolfinx.physics.elasticity import Elasticity
from gmsfem_dolfinx.physics.goal import Goal
from gmsfem_dolfinx.physics.laplace import Laplace
from gmsfem_dolfinx.physics.loads import Load
from gmsfem_dolfinx.physics.operator import Operator
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.results.fields import FineSolution, integrate
from gmsfem_dolfinx.results.solution import Solution
from gmsfem_dolfinx.results.superposition import Superposition
from gmsfem_dolfinx.results.tiled import TiledSolution
from gmsfem_dolfinx.solvers.fine import solve_fine
from gmsfem_dolfinx.upscaling.effective import Upscaled, upscale

__all__ = [
    "Basis",
    "Convection",
    "Dirichlet",
    "Domain",
    "Elasticity",
    "Ellipse",
    "FineSolution",
    "Flux",
    "Goal",
    "InputError",
    "Laplace",
    "Load",
    "Operator",
    "Periodic",
    "Polygon",
    "Pressure",
    "Slip",
    "Solution",
    "SolverError",
    "Stokes",
    "Superposition",
    "TiledDomain",
    "TiledSolution",
    "Traction",
    "Upscaled",
    "VoxelScan",
    "from_gmsh",
    "integrate",
    "load_basis",
    "offline",
    "perforated_box",
    "random_packing",
    "read_holes",
    "read_image",
    "read_mesh",
    "read_scan",
    "solve_fine",
    "tiled",
    "upscale",
]
