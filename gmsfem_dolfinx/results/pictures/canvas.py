"""A Matplotlib figure that rank 0 draws and writes."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from gmsfem_dolfinx.errors import check_choice
from gmsfem_dolfinx.files import replacing
from gmsfem_dolfinx.parallel import on_root

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = {"font.size": 10, "axes.titlesize": 10, "axes.formatter.limits": (-3, 4)}


def write_figure(comm: MPI.Comm, path: str | Path, draw: Callable[["Figure"], None]) -> Path:
    """Call ``draw`` on rank 0, in the format that the path's suffix names. Collective."""
    target = Path(path)
    check_choice("picture suffix", target.suffix.lower(), (".png", ".jpg", ".pdf", ".svg"))

    def write() -> None:
        # Without pyplot, no window opens and the user's own figures and style stay as they are.
        from matplotlib import style
        from matplotlib.figure import Figure

        with style.context(["default", _STYLE]), replacing(target) as scratch:
            figure = Figure(dpi=130, layout="compressed")
            draw(figure)
            figure.savefig(scratch, bbox_inches="tight", pad_inches=0.05)

    on_root(comm, write)
    return target
