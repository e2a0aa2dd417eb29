"""What a multiscale solve returns on a tiled domain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from gmsfem_dolfinx.decomposition.tiled.decomposition import TiledDecomposition
from gmsfem_dolfinx.decomposition.tiled.part_fields import PartField, own_rows, part_fields
from gmsfem_dolfinx.decomposition.tiled.reactions import tiled_reactions
from gmsfem_dolfinx.decomposition.transfer import FieldSource
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.parallel import one_thread
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.reactions import Reactions
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.system import TiledLoad
from gmsfem_dolfinx.results.convergence import Convergence
from gmsfem_dolfinx.results.fields import FineSolution
from gmsfem_dolfinx.results.notebook import solution_html
from gmsfem_dolfinx.results.overview import Overview, survey
from gmsfem_dolfinx.results.peak_search import Skeleton, search_peak
from gmsfem_dolfinx.results.peaks import Peak
from gmsfem_dolfinx.results.pictures.tiles import plot_tiles
from gmsfem_dolfinx.results.probes import Probes
from gmsfem_dolfinx.results.vtk_files import save_image
from gmsfem_dolfinx.results.windows import close_up


class WindowSolution(FineSolution):
    """The field of some tiles, which knows nothing of the loads and the supports."""

    @property
    def reactions(self) -> NoReturn:
        raise InputError("a window has no reactions. Ask the tiled solution that it came from.")


@dataclass(frozen=True, eq=False)
class TiledField:
    """A field on all tiles, of which only the skeleton is stored. All methods are collective."""

    problem: Problem
    energy: float
    _decomposition: TiledDecomposition = field(repr=False)
    _source: FieldSource = field(repr=False)
    _load: TiledLoad = field(repr=False)
    _skeleton: Skeleton | None = field(repr=False)

    @cached_property
    def reactions(self) -> Reactions:
        """As :attr:`FineSolution.reactions`."""
        return tiled_reactions(self._decomposition, self._source, self._load)

    @cached_property
    def peak(self) -> Peak:
        """As :attr:`FineSolution.peak`, over all tiles."""
        return search_peak(self._decomposition, self._source, self._skeleton)

    def at(self, points: ArrayLike) -> np.ndarray:
        """As :meth:`FineSolution.at`. It rebuilds only the blocks around the points."""
        cut, probes = self._decomposition, Probes(self._domain, points)
        fields = part_fields(cut, self._source, own_rows(cut, probes.tiles))
        return probes.read_tiles(cut.system.atlas, fields)

    def window(self, corners: Sequence[Sequence[int]] | None = None) -> FineSolution:
        """The fine field of some tiles, on a DOLFINx mesh of them.

        Args:
            corners: The (i, j, ...) of the first tile, and of the place beyond the last one. By
                default all tiles, on the mesh of the domain's ``expanded()``.
        """
        domain = self._domain
        window = domain._window(corners)
        is_whole = np.array_equal(window.domain.box, domain.box)
        problem = self.problem.expanded() if is_whole else self.problem.on(window, {})
        system = problem.meshed("a window")
        with one_thread():
            state = self._decomposition.transfer(window, system).state(self._source)
        p = None if system.constraint is None else system.cell_function(state.p, "p")
        return WindowSolution(problem, system.function(state.u), p)._measured()

    @property
    def u(self) -> fem.Function:
        """That of the window of all tiles, if they fit in memory."""
        return self._whole.u

    @property
    def p(self) -> fem.Function | None:
        """The pressure in all tiles, or None but for flow."""
        return None if self.problem.system.constraint is None else self._whole.p

    def errors(self, reference: "FineSolution | TiledField") -> dict[str, float]:
        """As :meth:`FineSolution.errors`, for a reference on the domain's ``expanded()``."""
        return self._whole.errors(
            reference._whole if isinstance(reference, TiledField) else reference
        )

    @property
    def _domain(self) -> TiledDomain:
        return self._decomposition.system.domain

    @cached_property
    def _whole(self) -> FineSolution:
        return self.window()

    @property
    def _system(self) -> FineSystem:
        return self._whole._system


@dataclass(frozen=True, eq=False, kw_only=True)
class TiledSolution(TiledField, Convergence):
    """A multiscale solution on a tiled domain.

    Attributes:
        energy: a(u, u).
    """

    def save(self, path: str | Path) -> Path:
        """Write the overview for ParaView and PyVista, and return the file to open. Collective.

        That is ``path`` with the suffix .vti: an image with a cell for each tile. It holds
        ``mean_u``, for flow ``mean_p``, and ``peak_von_mises``, ``peak_flux`` or ``peak_speed``.
        For the fine field, save a :meth:`window`.
        """
        return save_image(self._domain.comm, self._overview.image, Path(path))

    def plot(self, path: str | Path, field: str | None = None) -> Path:
        """Draw the overview, beside the fine field around the peak. Collective.

        Args:
            path: A .png, .jpg, .pdf or .svg file, which is returned.
            field: "u", the default; or "p", "von_mises" or "flux" where the physics has it.
        """
        return plot_tiles(self, path, field)

    def plot_enrichment(self, path: str | Path) -> NoReturn:
        raise InputError(
            "plot_enrichment takes no tiled domain. Pose the problem on its expanded(), or use "
            "plot_convergence."
        )

    def _parts(self) -> Iterator[PartField]:
        """This rank's share of the whole field, a few tiles at a time. It never communicates."""
        return part_fields(self._decomposition, self._source, own_rows(self._decomposition))

    def _repr_html_(self) -> str:
        return solution_html(self)

    @cached_property
    def _overview(self) -> Overview:
        overview = survey(self._decomposition.system, self._parts())
        vars(self).setdefault("peak", overview.peak)  # That spares a search.
        return overview

    @cached_property
    def _close_up(self) -> FineSolution:
        return self.window(close_up(self._domain, self.peak.tile).tolist())
