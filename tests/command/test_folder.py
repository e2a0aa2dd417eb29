"""An output folder holds one run, and loses nothing else."""

import errno
import itertools
import json
import resource
from pathlib import Path

import pytest
from launch import gmsfem

from gmsfem_dolfinx.command.main import main

CASE = """
geometry = { box = [[0, 0], [1, 1]], mesh_size = 0.2 }
physics = { kind = "laplace", source = 1 }
boundary = { left = { value = 0 } }
offline = { coarse_grid = [2, 2] }
"""
SOLVE, UPSCALE = ([command, "case.toml", "--out", "out"] for command in ("solve", "upscale"))
ANOTHER = [*SOLVE, "--set", "physics.source=2"]
OUT = Path("out")


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)


def contents():
    return {path.name: path.read_bytes() for path in OUT.iterdir()}


def edit_summary(change):
    summary = json.loads((OUT / "summary.json").read_text())
    change(summary)
    (OUT / "summary.json").write_text(json.dumps(summary))


def status_with_room(room, command):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        return main(command)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_each_run_takes_the_place_of_the_last(capsys):
    assert gmsfem(*SOLVE, "--plot", "--reference", ranks=2).returncode == 0
    assert {"solution.pvtu", "solution-1.vtu", "error.png", "flux.png"} < set(contents())
    assert main(ANOTHER) == 0
    assert set(contents()) == {"summary.json", "solution.vtu"}
    assert capsys.readouterr().err == ""
    assert main(UPSCALE) == 0
    assert set(contents()) == {"summary.json"}


def test_files_that_are_not_ours_stay(capsys):
    OUT.mkdir()
    names = ("u.png", "solution-7.vtu", "notes.txt", "summary.json")
    for name in names:
        (OUT / name).write_text(name)
    assert main([*SOLVE, "--plot"]) == 0
    assert "u.kept-1.png" in capsys.readouterr().err
    for name in ("flux.png", "solution.vtu"):
        (OUT / name).write_text("changed")
    edit_summary(lambda summary: summary["files"].update({"../case.toml": None, "notes.txt": None}))
    assert main(ANOTHER) == 0
    assert "they stay: flux.png, solution-7.vtu\n" in capsys.readouterr().err
    assert {n: c for n, c in contents().items() if n not in ("summary.json", "solution.vtu")} == {
        "u.kept-1.png": b"u.png",
        "summary.kept-1.json": b"summary.json",
        "solution-7.vtu": b"solution-7.vtu",
        "notes.txt": b"notes.txt",
        "flux.png": b"changed",
        "solution.kept-1.vtu": b"changed",
    }


def test_the_files_of_a_summary_without_a_list_are_named(capsys):
    assert main(SOLVE) == 0
    edit_summary(lambda summary: summary.pop("files"))
    for name in ("u.png", "solution.pvtu"):
        (OUT / name).touch()
    assert main(ANOTHER) == 0
    assert "they stay: solution.pvtu, u.png\n" in capsys.readouterr().err
    assert set(contents()) == {"summary.json", "solution.vtu", "solution.pvtu", "u.png"}


@pytest.mark.parametrize(
    ("command", "room", "victim"),
    [
        (ANOTHER, 1000, "out/solution.vtu"),
        (UPSCALE, 100, "out/summary.json"),
        (["init", "laplace", "--out", "out/new.toml"], 100, "out/new.toml"),
    ],
)
def test_a_full_disk_leaves_the_earlier_run(command, room, victim, capsys):
    assert main(UPSCALE) == main(SOLVE) == 0  # The forms are compiled while there is room.
    before = contents()
    assert status_with_room(room, command) == 2
    assert f"error: {victim} cannot be written" in capsys.readouterr().err
    assert contents() == before


def test_a_picture_that_fails_does_not_cost_the_solve(capsys):
    assert main([*SOLVE, "--plot"]) == 0
    assert status_with_room(10_000, [*ANOTHER, "--plot"]) == 2
    assert "error: out/convergence.png cannot be written" in capsys.readouterr().err
    assert set(contents()) == {"summary.json", "solution.vtu"}
    assert json.loads(contents()["summary.json"])["settings"]["physics"]["source"] == 2


def test_whichever_rename_fails_the_earlier_run_is_put_back(monkeypatch):
    assert main(SOLVE) == 0
    before, replace = contents(), Path.replace

    def failing(source, target):
        if next(calls) == failure:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    for failure in itertools.count():  # noqa: B007
        calls = itertools.count()
        if main(ANOTHER) == 0:
            break
        assert contents() == before
    assert failure >= 4
