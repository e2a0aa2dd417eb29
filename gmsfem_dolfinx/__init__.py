"""Online adaptive GMsFEM for Laplace, elasticity and Stokes problems in perforated domains."""

from mpi4py import MPI as _MPI  # noqa: F401  (loads MPI before DOLFINx and PETSc need it)

from gmsfem_dolfinx.basis import Basis, offline
from gmsfem_dolfinx.errors import InputError, SolverError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.hole_list import read_holes
from gmsfem_dolfinx.geometry.mesh_file import read_mesh
from gmsfem_dolfinx.geometry.packing import random_packing
from gmsfem_dolfinx.geometry.perforated import perforated_box
from gmsfem_dolfinx.physics.conditions import Dirichlet, Flux, Pressure, Traction
from gmsfem_dolfinx.physics.elasticity import Elasticity
from gmsfem_dolfinx.physics.laplace import Laplace
from gmsfem_dolfinx.physics.operator import Operator
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.results.reference import solve_fine
