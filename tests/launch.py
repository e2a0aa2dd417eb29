"""Running Python and the command in fresh processes, on several ranks."""

import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]


def run(*arguments, ranks=1, **options):
    """Run the interpreter with ``arguments``. A hang fails the test by its time limit."""
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    launcher = [mpirun, "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def run_script(source, *arguments, ranks=1):
    """Run Python source that must succeed, and return what it prints. It sees our helpers."""
    path = f"import sys; sys.path.insert(0, {str(ROOT / 'tests')!r})\n"
    done = run("-c", path + textwrap.dedent(source), *arguments, ranks=ranks)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def gmsfem(*arguments, ranks=1, **options):
    return run("-m", "gmsfem_dolfinx", *arguments, ranks=ranks, **options)
