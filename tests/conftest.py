"""Loads MPI before any test module imports DOLFINx, and keeps parallel workers apart."""

import logging
import os
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import pytest

# A worker waits only ten seconds for a form that another is compiling, so each has its own cache.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    os.environ["XDG_CACHE_HOME"] = str(cache / "gmsfem-tests" / worker)


@pytest.fixture(autouse=True)
def quiet_logger():
    """The command turns progress on, which tests of notices must not inherit."""
    logger = logging.getLogger("gmsfem_dolfinx")
    logger.setLevel(logging.NOTSET)
    logger.handlers.clear()
