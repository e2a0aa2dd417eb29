"""The saved basis: a ZIP archive of a JSON header and NumPy arrays. See docs/reuse.md."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.keys import uniform
from gmsfem_dolfinx.offline_stage import driver
from gmsfem_dolfinx.offline_stage.archive import (
    check_seal,
    read_array,
    reading,
    write_array,
    writing,
)
from gmsfem_dolfinx.offline_stage.driver import Model
from gmsfem_dolfinx.offline_stage.modes import Modes, first_after
from gmsfem_dolfinx.offline_stage.settings import OfflineSettings
from gmsfem_dolfinx.parallel import fail_together, notice, on_root, summed
from gmsfem_dolfinx.physics.problem import Problem

FORMAT, VERSION = "gmsfem-dolfinx basis", 2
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
        arrays[f"{index}/gap"] = np.array(modes.gap)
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
    first_format = header["version"] == 1
    built_for = problem.as_in_format_1() if first_format else problem
    _refuse_other_problem(path, header, _identity(built_for, built_for.fingerprint()))
    model, modes = driver.condensed(problem, settings), {}
    if built_for is not problem:
        notice(
            comm,
            f"The basis {path} has modes for an equation that holds at constant viscosity only, "
            "so they are found again, with its settings. Save it anew to spare that.",
        )
        return driver.with_modes(model, model.layout.own)
    with fail_together(comm), reading(path) as archive:
        for index in model.layout.own:
            keys, functions, eigenvalues, count = (
                read_array(archive, f"{index}/{name}")
                for name in ("keys", "functions", "eigenvalues", "count")
            )
            expected, order = _row_keys(model.layout, index)
            if not np.array_equal(keys, expected) or not np.isfinite(functions).all():
                raise ValueError(f"neighborhood {index} does not fit the mesh")
            left_out = first_after(eigenvalues, int(count))
            gap = left_out if first_format else float(read_array(archive, f"{index}/gap"))
            modes[index] = Modes(functions[order.argsort()], eigenvalues, int(count), gap)
    model = driver.with_stored_modes(model, modes)
    if first_format and (settings.classic or settings.oversampling):
        return driver.with_measured_gaps(model)
    return model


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
    with writing(path) as archive:
        archive.writestr("header.json", json.dumps(header, default=lambda number: number.item()))
        for share in shares:
            for name, array in share.items():
                write_array(archive, name, array)


def _read_header(path: Path) -> tuple[dict[str, Any], OfflineSettings]:
    with reading(path) as archive:
        header = json.loads(archive.read("header.json"))
        if header["format"] != FORMAT:
            raise ValueError("it has another format")
        if header["version"] > VERSION:
            raise InputError(
                f"the basis {path} has the newer format version {header['version']}, and this "
                f"release reads up to {VERSION}. Upgrade gmsfem-dolfinx."
            )
        if header["version"] > 1:
            check_seal(path)
        elif damaged := archive.testzip():
            raise ValueError(f"the checksum of {damaged} is wrong")
        stored = header["settings"] | {"coarse_grid": tuple(header["settings"]["coarse_grid"])}
        names = ("version", "mesh", "box", "element", "constraints", "operator")
        return {name: header[name] for name in names}, OfflineSettings(**stored)
