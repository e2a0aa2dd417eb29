"""Finding out whether VTK can render, without being taken down if it cannot."""

import os
import subprocess
import sys
from functools import cache

from mpi4py import MPI

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.parallel import on_root

MISSING = (
    "pictures of fields need OpenGL, and none works here. "
    "On Debian or Ubuntu: apt install libegl1 libgl1-mesa-dri"
)

# A child that saw these would take itself for one of the ranks.
_LAUNCH_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "I_MPI_")

_PROBE = """
import resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window, renderer = vtkRenderWindow(), vtkRenderer()
window.SetOffScreenRendering(True)
window.AddRenderer(renderer)
window.Render()
raise SystemExit(not window.SupportsOpenGL())
"""


def has_opengl(comm: MPI.Comm) -> bool:
    """Whether rank 0 can render. Collective."""
    return on_root(comm, _probe)


def require_opengl(comm: MPI.Comm) -> None:
    if not has_opengl(comm):
        raise InputError(MISSING)


@cache
def _probe() -> bool:
    """Render in a child process, since VTK without OpenGL crashes instead of raising."""
    variables = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCH_VARIABLES)}
    try:
        subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            env=variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=120,
            check=True,
        )
    except subprocess.SubprocessError:
        return False
    return True
