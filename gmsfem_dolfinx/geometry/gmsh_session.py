"""A private, silent gmsh model that neither depends on the user's gmsh state nor changes it."""

import locale
import os
import signal
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from types import MappingProxyType
from typing import Any

from gmsfem_dolfinx.errors import InputError

_DEBIAN_PACKAGES = "libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1"

_SILENT = {"General.Terminal": 0, "General.AbortOnError": 2}

# One thread, for a reproducible mesh, and gmsh's defaults for what users often change.
_FRESH = {
    "General.NumThreads": 1,
    "Geometry.Tolerance": 1e-8,
    "Geometry.ToleranceBoolean": 0,
    "Mesh.Algorithm": 6,
    "Mesh.Algorithm3D": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.MaxNumThreads1D": 0,
    "Mesh.MaxNumThreads2D": 0,
    "Mesh.MaxNumThreads3D": 0,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 1,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.RandomSeed": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.ScalingFactor": 1,
    "Mesh.SubdivisionAlgorithm": 0,
}


@contextmanager
def gmsh_session(options: Mapping[str, float] = MappingProxyType({})) -> Iterator[Any]:
    """Yield the gmsh module with an empty current model, and with ``options`` set meanwhile."""
    gmsh = import_gmsh()
    with ExitStack() as undo:
        if not gmsh.isInitialized():
            with _process_state_kept():
                gmsh.initialize(readConfigFiles=False, interruptible=False)
            undo.callback(gmsh.finalize)
        undo.enter_context(silent_gmsh(_FRESH | dict(options)))
        undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        gmsh.model.add(uuid.uuid4().hex)
        undo.callback(gmsh.model.remove)
        undo.callback(_remove_other_views, gmsh, set(gmsh.view.getTags()))
        yield gmsh


@contextmanager
def silent_gmsh(options: Mapping[str, float] = MappingProxyType({})) -> Iterator[None]:
    """Make a running gmsh raise ``InputError`` instead of printing, with ``options`` set."""
    gmsh = import_gmsh()
    with ExitStack() as undo:
        try:
            for name, value in (_SILENT | dict(options)).items():
                undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
                gmsh.option.setNumber(name, value)
            yield
        except Exception as error:
            if type(error) is not Exception:  # gmsh raises nothing more specific.
                raise
            raise InputError(f"gmsh failed: {error}") from None


def import_gmsh() -> Any:
    try:
        import gmsh
    except ImportError:
        raise InputError("gmsh is not installed. Run: pip install gmsh") from None
    except OSError as error:
        raise InputError(
            f"gmsh cannot load a system library ({error}). "
            f"On Debian or Ubuntu, run: apt-get install {_DEBIAN_PACKAGES}"
        ) from None
    return gmsh


@contextmanager
def _process_state_kept() -> Iterator[None]:
    """Undo what starting gmsh does to the locale, the search paths and the signal handlers."""
    language = locale.setlocale(locale.LC_ALL)
    in_main_thread = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in signal.Signals if in_main_thread}
    yield
    locale.setlocale(locale.LC_ALL, language)
    locale.setlocale(locale.LC_NUMERIC, "C")  # gmsh reads numbers with the C library.
    for name in "PATH", "PYTHONPATH":
        os.unsetenv(name)
        if name in os.environ:
            os.putenv(name, os.environ[name])
    for number, handler in handlers.items():
        if handler not in (None, signal.SIG_DFL):
            signal.signal(number, handler)


def _remove_other_views(gmsh: Any, kept: set[int]) -> None:
    for view in set(gmsh.view.getTags()) - kept:
        gmsh.view.remove(view)
