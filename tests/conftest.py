"""Loads MPI before any test module imports DOLFINx."""

from mpi4py import MPI  # noqa: F401
