"""The saved basis: a ZIP archive of a JSON header and NumPy arrays. See docs/reuse.md."""

import json
import zipfile
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from gmsfem_dolfinx.algebra.local_solver import LocalSolver
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.modes.finder import ModeFinder, Modes
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.parallel import fail_together, notice, on_root
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.solvers.offline import Offline, build, decompose
from gmsfem_dolfinx.storage.archive import check_seal, damage_of, read_array, write_array, writing

FORMAT, VERSION = "gmsfem-dolfinx basis", 3


def save(offline: Offline, path: Path) -> None:
    """Write one rank's share at a time, so that none ever holds the whole basis. Collective."""
    model, comm = offline.model, offline.model.layout.comm
    header = {"format": FORMAT, "version": VERSION, "settings": asdict(model.settings)}
    header |= offline.decomposition.identity
    arrays, kinds = {}, model.layout.neighborhood_kinds
    for kind, modes in model.modes.items():
        if model.layout.partition.owners[kinds.firsts[kind]] == comm.rank:
            name, (keys, order) = kinds.name(kind), _row_keys(model.neighborhoods[kind])
            arrays[f"{name}/keys"], arrays[f"{name}/functions"] = keys, modes.functions[order]
            arrays[f"{name}/eigenvalues"] = modes.eigenvalues
            arrays[f"{name}/count"] = np.array(modes.count)
            arrays[f"{name}/gap"] = np.array(modes.gap)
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


def load(problem: Problem, path: Path) -> Offline:
    """Condense the blocks again, and take the modes from the file. Collective."""
    comm = problem.domain.comm
    header, settings = on_root(comm, lambda: _read_header(path))
    built_for = problem.as_in_format_1() if header["version"] == 1 else problem
    _refuse_other_problem(path, header, built_for.system.identity())
    if built_for is not problem:
        notice(
            comm,
            f"The basis {path} has modes for an equation that holds at constant viscosity only, "
            "so they are found again, with its settings. Save it anew to spare that.",
        )
        return build(decompose(problem, settings))

    def stored(finder: ModeFinder, name: int, around: Neighborhood) -> tuple[Modes, LocalSolver]:
        with damage_of(path):
            modes = _read_modes(archive, name, around, has_gap=header["version"] > 1)
        if np.isnan(modes.gap):
            modes = replace(modes, gap=finder.gap(name, around, modes))
        return modes, LocalSolver(around, around.cholesky(), settings.proves_bound)

    with fail_together(comm), damage_of(path):
        archive = zipfile.ZipFile(path)
    with archive:
        return build(decompose(problem, settings), find=stored)


def _read_modes(
    archive: zipfile.ZipFile, name: int, neighborhood: Neighborhood, has_gap: bool
) -> Modes:
    keys, functions, eigenvalues, count = (
        read_array(archive, f"{name}/{part}")
        for part in ("keys", "functions", "eigenvalues", "count")
    )
    expected, order = _row_keys(neighborhood)
    if not np.array_equal(keys, expected) or not np.isfinite(functions).all():
        raise ValueError(f"neighborhood {name} does not fit the mesh")
    gap = float(read_array(archive, f"{name}/gap")) if has_gap else np.nan
    return Modes(functions[order.argsort()], eigenvalues, int(count), gap)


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


def _row_keys(neighborhood: Neighborhood) -> tuple[np.ndarray, np.ndarray]:
    """The sorted keys of a neighborhood's unknowns, and the order that sorts its support."""
    keys = neighborhood.keys[neighborhood.support]
    order = keys.argsort(kind="stable")
    return keys[order], order


def _write(path: Path, header: dict[str, Any], shares: Iterator[dict[str, np.ndarray]]) -> None:
    with writing(path) as archive:
        archive.writestr("header.json", json.dumps(header, default=lambda number: number.item()))
        for share in shares:
            for name, array in share.items():
                write_array(archive, name, array)


def _read_header(path: Path) -> tuple[dict[str, Any], OfflineSettings]:
    with damage_of(path), zipfile.ZipFile(path) as archive:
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
        stored = {"coarse_cells": "simplices"} | header["settings"]
        stored["coarse_grid"] = tuple(stored["coarse_grid"])
        names = ("version", "mesh", "box", "element", "constraints", "operator")
        return {name: header[name] for name in names}, OfflineSettings(**stored)
