"""The ``gmsfem`` command: arguments, messages and exit status."""

import argparse
import logging
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from mpi4py import MPI

from gmsfem_dolfinx.command import actions
from gmsfem_dolfinx.command.physics import KINDS
from gmsfem_dolfinx.command.summary import version
from gmsfem_dolfinx.errors import InputError, SolverError
from gmsfem_dolfinx.parallel import logger

FAILED, BAD_INPUT = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    comm = MPI.COMM_WORLD
    arguments = _parser().parse_args(argv)
    _show_messages()
    try:
        return arguments.action(arguments, comm)
    except (InputError, SolverError) as error:  # These are raised on all ranks together.
        if comm.rank == 0:
            print(f"gmsfem: error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except BaseException:
        if comm.size > 1:
            traceback.print_exc()
            comm.Abort(FAILED)
        raise


class _Parser(argparse.ArgumentParser):
    """Speaks from rank 0 only."""

    def _print_message(self, message: str, file: IO[str] | Any = None) -> None:
        if MPI.COMM_WORLD.rank == 0:
            super()._print_message(message, file)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="gmsfem", description="Multiscale solves in perforated domains.")
    parser.add_argument("--version", action="version", version=version())
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def on_case(
        name: str, action: Any, does: str, out: str, writes: str
    ) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=does, description=does)
        command.set_defaults(action=action)
        command.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
        command.add_argument("--out", type=Path, required=True, metavar=out, help=writes)
        command.add_argument(
            "--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help="override a key"
        )
        return command

    solve = on_case("solve", actions.solve_case, "solve a case", "DIR", "where results go")
    solve.add_argument("--reference", action="store_true", help="also solve on the fine grid")
    solve.add_argument("--basis", type=Path, metavar="PATH", help="use a saved basis")
    solve.add_argument("--plot", action="store_true", help="also write pictures")
    on_case("offline", actions.build_basis, "build and save a basis", "PATH", "the file to write")
    upscale = on_case(
        "upscale", actions.upscale_case, "find effective properties", "DIR", "where results go"
    )
    upscale.add_argument("--plot", action="store_true", help="also draw the fields on a scan")
    init = commands.add_parser("init", help="write a commented case file")
    init.set_defaults(action=actions.write_template)
    init.add_argument("kind", choices=[*KINDS, "tiles"])
    init.add_argument("--out", type=Path, metavar="PATH", help="the file to write (KIND.toml)")
    return parser


def _show_messages() -> None:
    """Progress goes to standard output, and notices to standard error."""
    progress, notices = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    progress.addFilter(lambda record: record.levelno < logging.WARNING)
    notices.setLevel(logging.WARNING)
    notices.setFormatter(logging.Formatter("gmsfem: note: %(message)s"))
    logger.handlers = [progress, notices]
    logger.setLevel(logging.INFO)
