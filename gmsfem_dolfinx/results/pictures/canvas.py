"""A Matplotlib figure that rank 0 draws and writes."""

from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from gmsfem_dolfinx.errors import check_choice
from gmsfem_dolfinx.files import write_whole
from gmsfem_dolfinx.parallel import on_root

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = {"font.size": 10, "axes.titlesize": 10, "axes.formatter.limits": (-3, 4)}


def write_figure(comm: MPI.Comm, path: str | Path, draw: Callable[["Figure"], None]) -> Path:
    """Call ``draw`` on rank 0, in the format that the path's suffix names. Collective."""
    target = Path(path)
    suffix = target.suffix.lower()
    check_choice("picture suffix", suffix, (".png", ".jpg", ".pdf", ".svg"))

    def write() -> None:
        # Without pyplot, no window opens and the user's own figures and style stay as they are.
        from matplotlib import style
        from matplotlib.figure import Figure

        # In memory, since the JPEG encoder does not notice when a file is cut short.
        with style.context(["default", _STYLE]), BytesIO() as buffer:
            figure = Figure(dpi=130, layout="compressed")
            draw(figure)
            figure.savefig(buffer, format=suffix[1:], bbox_inches="tight", pad_inches=0.05)
            write_whole(target, buffer.getvalue())

    on_root(comm, write)
    return target
