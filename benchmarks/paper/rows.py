"""Table rows, published and measured.

published.csv holds the figures of Tables 1 to 6 in E. T. Chung, Y. Efendiev, W. T. Leung,
M. Vasilyeva and Y. Wang, "Online Adaptive Local Multiscale Model Reduction for Heterogeneous
Problems in Perforated Domains". Tables 3 and 4 state no count of bases; it follows from the DOFs.
"""

import csv
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from gmsfem_dolfinx.files import replacing

ROOT = Path(__file__).parents[2]
PUBLISHED = Path(__file__).with_name("published.csv")
SNAPSHOT_TABLES = (3, 4)
SPACES = ("classic", "enriched")
NORMS = {"l2_percent": "L²", "h1_percent": "H¹", "pressure_percent": "pressure"}
STRATEGIES = {"all": "no adaptivity", "residual": "indicator 1", "spectral": "indicator 2"}


@dataclass(frozen=True, kw_only=True)
class Row:
    """One coarse solution and its relative errors.

    Attributes:
        bases: The paper's count of offline bases that the row stands beside.
        modes: Our setting for it.
        snapshot_percent: The size of the snapshot spaces against the full ones, if it is known.
        strategy: "offline", or a key of ``STRATEGIES``.
    """

    table: int
    physics: str
    geometry: str
    space: str = "published"
    bases: int | None
    modes: int | None = None
    snapshots: str
    snapshot_percent: float | None = None
    strategy: str
    iteration: int
    coarse_dofs: int
    l2_percent: float
    h1_percent: float
    pressure_percent: float | None = None


def select(rows: Iterable[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(getattr(row, k) == v for k, v in wanted.items())]


def read_rows(path: Path = PUBLISHED) -> list[Row]:
    def parsed(name: str, text: str) -> object:
        if name.endswith("_percent"):
            return float(text) if text else None
        return int(text) if text.isdigit() else text or None

    with path.open(newline="") as file:
        lines = [{k: parsed(k, v) for k, v in line.items()} for line in csv.DictReader(file)]
    return [Row(**line) for line in lines]  # type: ignore[arg-type]


def write_rows(path: Path, rows: Iterable[Row]) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(field.name for field in fields(Row))
        for row in rows:
            writer.writerow(f"{v:.4g}" if isinstance(v, float) else v for v in astuple(row))
