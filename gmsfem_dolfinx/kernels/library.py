"""Compiling the kernels on first use, as DOLFINx does with forms, and calling them with arrays."""

import hashlib
import os
import shlex
import subprocess
import sysconfig
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import cffi
import numpy as np

from gmsfem_dolfinx.errors import SolverError
from gmsfem_dolfinx.parallel import fail_together

_FOLDER = Path(__file__).parent
_FLAGS = ("-O3", "-ffp-contract=fast", "-fopenmp-simd", "-fPIC", "-shared")
_TUNINGS: tuple[list[str], ...] = (
    ["-march=native", "-mprefer-vector-width=512"],
    ["-march=native"],
    [],
)
_TYPES = {"double": np.float64, "float": np.float32, "int": np.int32, "_Bool": np.bool_}

# A matrix that lies at no more places than this is quicker in a kernel's sweep than in BLAS.
FEW = 8

_ffi = cffi.FFI()


class _Kernels:
    """Each function of ``kernels.h`` as an attribute. Arrays must be contiguous and of its types.
    A pointer to structures takes a :func:`table`."""

    def __getattr__(self, name: str) -> Callable[..., int]:
        if name.startswith("_"):
            raise AttributeError(name)
        function = getattr(_library(), name)
        pointers = [
            (place, _ffi.typeof(f"{ctype.item.cname}[]"), _TYPES.get(ctype.item.cname, np.int64))
            for place, ctype in enumerate(_ffi.typeof(function).args)
            if ctype.kind == "pointer"
        ]

        def call(*given: Any) -> int:
            arguments = list(given)
            for place, ctype, dtype in pointers:
                if given[place].dtype != dtype:
                    raise TypeError(f"argument {place} of {name} must be of {dtype.__name__}")
                arguments[place] = _ffi.from_buffer(ctype, given[place])
            if (result := function(*arguments)) < 0:
                raise MemoryError(f"no memory is left for {name}")
            return result

        setattr(self, name, call)
        return call


kernels = _Kernels()


def compile_kernels(comm: MPI.Comm) -> None:
    """Have them ready, so that a rank without a compiler cannot leave the others waiting."""
    with fail_together(comm):
        _library()


def table(records: Iterable[Iterable[np.ndarray | int]]) -> np.ndarray:
    """Structures for a kernel. Arrays go in by address, so the caller must keep them alive."""
    rows = [[_address(x) if isinstance(x, np.ndarray) else x for x in row] for row in records]
    return np.array(rows, dtype=np.int64)


def _address(array: np.ndarray) -> int:
    return int(_ffi.cast("intptr_t", _ffi.from_buffer(array)))


@cache
def _library() -> Any:
    compiler = [*shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")]
    # The compiler's macros name its version and this processor's instructions.
    for tuning in _TUNINGS:
        if not (
            macros := _run([*compiler, *tuning, "-dM", "-E", "-x", "c", os.devnull])
        ).returncode:
            break
    compiler += [*_FLAGS, *tuning]
    texts = [path.read_bytes() for path in sorted(_FOLDER.glob("*.[ch]"))]
    digest = hashlib.sha256(repr((compiler, macros.stdout, texts)).encode()).hexdigest()
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fenics"
    if not (path := folder / f"gmsfem_kernels_{digest[:20]}.so").exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as private:
            built = Path(private) / path.name
            result = _run([*compiler, *map(str, _FOLDER.glob("*.c")), "-o", str(built)])
            if result.returncode:
                raise SolverError(f"the C compiler failed on the kernels: {result.stderr}")
            built.replace(path)  # In one step, so ranks that race each find a whole file.
    _ffi.cdef((_FOLDER / "kernels.h").read_text("utf-8"))
    return _ffi.dlopen(str(path))


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, capture_output=True, errors="replace", check=False)
    except OSError as error:
        raise SolverError(f"the C compiler {command[0]} cannot be run: {error}") from None
