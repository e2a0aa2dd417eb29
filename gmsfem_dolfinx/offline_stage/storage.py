"""The saved basis: a ZIP archive of a JSON header and NumPy arrays. See docs/reuse.md."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.files import replacing
from gmsfem_dolfinx.geometry.keys import uniform
from gmsfem_dolfinx.offline_stage import driver
from gmsfem_dolfinx.offline_stage.driver import Model
from gmsfem_dolfinx.offline_stage.modes import Modes
from gmsfem_dolfinx.offline_stage.settings import OfflineSettings
from gmsfem_dolfinx.parallel import fail_together, on_root, summed
from gmsfem_dolfinx.physics.problem import Problem

FORMAT, VERSION = "gmsfem-dolfinx basis", 1
_OPERATOR_SUMS = 256


def save(model: Model, path: Path) -> None:
    """Write one rank's share at a time, so that none ever holds the whole basis. Collective."""
    comm = model.layout.comm
    header = {"format": FORMAT, "version": VERSION, "settings": asdict(model.settings)}
    header |= _identity(model.problem, model.fingerprint)
    arrays = {}
    for index, modes in model.modes.items():
        keys, order = _row_keys(model.layout, index)
        arrays[f"{index}/keys"], arrays[f"{index}/functions"] = keys, modes.functions[order]
        arrays[f"{index}/eigenvalues"] = modes.eigenvalues
        arrays[f"{index}/count"] = np.array(modes.count)
    shares = (comm.recv(source=rank) if rank else arrays for rank in range(comm.size))
    with fail_together(comm):
        if comm.rank:
            comm.send(arrays, dest=0)
        else:
            try:
                _write(path, header, shares)
            finally:
                for _ in shares:  # The other ranks wait until their shares are taken.
                    pass


def load(problem: Problem, path: Path) -> Model:
    """Condense the blocks again, and take the modes from the file. Collective."""
    comm = problem.domain.comm
    header, settings = on_root(comm, lambda: _read_header(path))
    _refuse_other_problem(path, header, _identity(problem, problem.fingerprint()))
    model, modes = driver.condensed(problem, settings), {}
    with fail_together(comm), _opened(path) as archive:
        for index in model.layout.own:
            keys, functions, eigenvalues, count = (
                np.lib.format.read_array(archive.open(f"{index}/{name}.npy"), allow_pickle=False)
                for name in ("keys", "functions", "eigenvalues", "count")
            )
            expected, order = _row_keys(model.layout, index)
            if not np.array_equal(keys, expected) or not np.isfinite(functions).all():
                raise ValueError(f"neighborhood {index} does not fit the mesh")
            modes[index] = Modes(functions[order.argsort()], eigenvalues, int(count))
    return driver.with_stored_modes(model, modes)


def _identity(problem: Problem, fingerprint: np.ndarray) -> dict[str, Any]:
    """What a problem must share with a basis. Sums of logarithms see every cell at any contrast."""
    keys = problem.nodes.cell_keys
    buckets = (keys % np.uint64(_OPERATOR_SUMS)).astype(np.intp)
    sums = np.bincount(buckets, (1 + uniform(keys)) * np.log(fingerprint), _OPERATOR_SUMS)
    element = problem.space.ufl_element()
    return {name: f"{key:016x}" for name, key in problem.keys().items()} | {
        "box": problem.domain.box.tolist(),
        "element": [element.degree, problem.nodes.width, problem.constraint is not None],
        "operator": summed(problem.domain.comm, sums.astype(float)).tolist(),
    }


def _refuse_other_problem(path: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    reasons = {
        "mesh": "another mesh",
        "box": "a mesh in another box",
        "element": "another operator (another kind of physics)",
        "constraints": "another set of constrained unknowns",
    }
    for key, reason in reasons.items():
        if stored[key] != wanted[key]:
            raise InputError(f"the basis {path} was built for {reason}")
    if not np.allclose(stored["operator"], wanted["operator"], rtol=1e-12, atol=1e-8):
        raise InputError(f"the basis {path} was built for another operator (other coefficients)")


def _row_keys(layout: Layout, index: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted keys of a neighborhood's unknowns, and the order that sorts its support."""
    nodes, components = np.divmod(layout.unknowns[layout.supports[index]], layout.width)
    keys = layout.keys[nodes] + components.astype(np.uint64)
    order = keys.argsort(kind="stable")
    return keys[order], order


def _write(path: Path, header: dict[str, Any], shares: Iterator[dict[str, np.ndarray]]) -> None:
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr("header.json", json.dumps(header, default=lambda number: number.item()))
        for share in shares:
            for name, array in share.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)


def _read_header(path: Path) -> tuple[dict[str, Any], OfflineSettings]:
    with _opened(path) as archive:
        header = json.loads(archive.read("header.json"))
        if header["format"] != FORMAT:
            raise ValueError("it has another format")
        if header["version"] > VERSION:
            raise InputError(
                f"the basis {path} has the newer format version {header['version']}, and this "
                f"release reads up to {VERSION}. Upgrade gmsfem-dolfinx."
            )
        stored = header["settings"] | {"coarse_grid": tuple(header["settings"]["coarse_grid"])}
        names = ("mesh", "box", "element", "constraints", "operator")
        return {name: header[name] for name in names}, OfflineSettings(**stored)


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"the basis {path} cannot be read: {error.strerror}") from None
    except Exception as error:  # Damage surfaces as almost any error of zipfile, json or NumPy.
        raise InputError(f"{path} is truncated, damaged, or no saved basis ({error})") from None
