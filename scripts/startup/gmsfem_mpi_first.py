"""Lets a script import DOLFINx or PETSc first. Installed by gmsfem-dolfinx.

The libraries in the DOLFINx wheel find libmpi only once mpi4py has loaded it. Every Python process
of the environment imports this module, through the .pth file beside it, so it loads nothing until
the wheel's own PETSc is about to be loaded. DOLFINx and SLEPc both begin with that.
"""

import os
import sys


class MpiFirst:
    """An import finder that finds nothing."""

    @staticmethod
    def find_spec(name: str, path: list[str] | None = None, target: object = None) -> None:
        if name == "petsc4py.lib" and path and _is_in_the_wheel(path[0]):
            import mpi4py.MPI  # noqa: F401


def _is_in_the_wheel(package: str) -> bool:
    return os.path.isdir(f"{package}/../dolfinx_solver")  # noqa: PTH112 (pathlib is slow to load)


sys.meta_path.insert(0, MpiFirst)
