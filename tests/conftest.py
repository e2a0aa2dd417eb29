"""Loads MPI before any test module imports DOLFINx, and lets parallel workers share forms."""

import logging
import os
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import pytest

# By default a worker waits only ten seconds for a form that another is compiling.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gmsfem-tests")
    settings = cache / worker / "dolfinx"
    settings.mkdir(parents=True, exist_ok=True)
    (settings / "dolfinx_jit_options.json").write_text('{"timeout": 120}')
    os.environ.update(XDG_CACHE_HOME=str(cache), XDG_CONFIG_HOME=str(settings.parent))


@pytest.fixture(autouse=True)
def quiet_logger():
    """The command turns progress on, which tests of notices must not inherit."""
    logger = logging.getLogger("gmsfem_dolfinx")
    logger.setLevel(logging.NOTSET)
    logger.handlers.clear()
