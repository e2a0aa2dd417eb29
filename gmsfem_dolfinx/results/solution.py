"""What a multiscale solve returns on an ordinary domain."""

from dataclasses import dataclass
from pathlib import Path

from gmsfem_dolfinx.results.convergence import Convergence
from gmsfem_dolfinx.results.fields import FineSolution
from gmsfem_dolfinx.results.pictures.history import plot_enrichment


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(FineSolution, Convergence):
    """A multiscale solution on the fine mesh."""

    def plot_enrichment(self, path: str | Path) -> Path:
        """Plot how many online functions each neighborhood received. Collective."""
        return plot_enrichment(self._system.domain, *self._enrichment, path)
