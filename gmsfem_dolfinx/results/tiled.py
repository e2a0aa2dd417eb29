"""What a multiscale solve returns on a tiled domain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NoReturn

import numpy as np
from dolfinx import fem

from gmsfem_dolfinx.decomposition.tiled.decomposition import TiledDecomposition
from gmsfem_dolfinx.decomposition.transfer import FieldSource
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.parallel import Progress, one_thread
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.results.convergence import Convergence
from gmsfem_dolfinx.results.fields import FineSolution
from gmsfem_dolfinx.results.overview import Overview, PartField, survey
from gmsfem_dolfinx.results.pictures.tiles import plot_tiles
from gmsfem_dolfinx.results.vtk_files import save_image
from gmsfem_dolfinx.results.windows import close_up


@dataclass(frozen=True, eq=False)
class TiledField:
    """A field on all tiles, of which only the skeleton is stored. All methods are collective."""

    problem: Problem
    energy: float
    _decomposition: TiledDecomposition = field(repr=False)
    _source: FieldSource = field(repr=False)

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
        return FineSolution(problem, system.function(state.u), p)._measured()

    @property
    def u(self) -> fem.Function:
        """That of the window of all tiles, if they fit in memory."""
        return self._whole.u

    @property
    def p(self) -> fem.Function | None:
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

    def _parts(self) -> Iterator[PartField]:
        """This rank's share of the whole field, a few tiles at a time. It never communicates."""
        cut, width = self._decomposition, self._decomposition.system.atlas.nodes.width
        blocks = range(sum(cut.layout.owned[kind] for kind in cut.blueprints))
        ticks = Progress(cut.layout.comm, "fine field").over(blocks)
        for kind, blueprint in cut.blueprints.items():
            anchors = cut.anchors(kind)[: cut.layout.owned[kind]]
            for chunk, u, p in self._source(kind, np.arange(len(anchors))):
                list(islice(ticks, len(u)))
                u = u.reshape(len(u), -1, width)
                for one in blueprint.members:
                    tiles, cells = anchors[chunk] + one.step, slice(one.first_cell, None)
                    pressures = p[:, cells][:, : len(one.cells)]
                    yield PartField(
                        one.part, one.nodes, one.cells, tiles, u.take(one.at, axis=1), pressures
                    )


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

    @cached_property
    def _overview(self) -> Overview:
        return survey(self._decomposition.system, self._parts())

    @cached_property
    def _close_up(self) -> FineSolution:
        return self.window(close_up(self._domain, self._overview.peak.tile).tolist())
