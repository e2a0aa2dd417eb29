"""Online adaptive GMsFEM for Laplace, elasticity and Stokes problems in perforated domains."""

from mpi4py import MPI as _MPI  # noqa: F401  (loads MPI before DOLFINx and PETSc need it)
