"""Coarse functions that need no eigenproblem, as in most neighborhoods of a scan."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from gmsfem_dolfinx.algebra.local_solver import LocalSolver
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.kernels.library import FEW
from gmsfem_dolfinx.modes.finder import Modes
from gmsfem_dolfinx.modes.fluxes import flux_functions
from gmsfem_dolfinx.modes.screening import low_modes
from gmsfem_dolfinx.modes.settings import OfflineSettings


class Piece(NamedTuple):
    """Blocks that hang together: a mask of their rows, and whether they have prescribed values."""

    rows: np.ndarray
    is_held: bool


def evident_modes(
    neighborhood: Neighborhood, settings: OfflineSettings
) -> tuple[Modes, LocalSolver] | None:
    """What takes the place of a single mode, or None if that has to be searched for.

    A potential whose only low modes are constants gets χ on each connected piece. A fluid that the
    walls hold back has no low mode, and gets its flux functions alone.
    """
    is_flow, is_scalar = len(neighborhood.fluxes) > 0, neighborhood.parts[0][0].width == 1
    is_asked = settings.screens(affine_fields=1) and (is_flow or is_scalar)
    if not is_asked or neighborhood.instances > FEW or not neighborhood.inner:
        return None
    pieces = _pieces(neighborhood) if is_scalar else []
    constants = sum(not piece.is_held for piece in pieces)
    if not (low := low_modes(neighborhood)) or low.number != constants:
        return None
    factor = neighborhood.cholesky()
    if is_flow:
        functions = flux_functions(neighborhood, np.empty((neighborhood.inner, 0)))
    else:
        functions = _cut_constants(neighborhood, pieces, factor)
    return Modes(functions, np.empty(0), 0, low.most_gap), LocalSolver(neighborhood, factor, False)


def _pieces(neighborhood: Neighborhood) -> list[Piece]:
    """Those that have inner rows."""
    pieces: list[Piece] = []
    for block, at in neighborhood.parts:
        rows, is_held, apart = np.zeros(neighborhood.skeleton, bool), len(block.fixed) > 0, []
        rows[at] = True
        for piece in pieces:
            if piece.rows[at].any():
                rows, is_held = rows | piece.rows, is_held or piece.is_held
            else:
                apart.append(piece)
        pieces = [*apart, Piece(rows, is_held)]
    return [piece for piece in pieces if piece.rows[: neighborhood.inner].any()]


def _cut_constants(
    neighborhood: Neighborhood, pieces: list[Piece], factor: np.ndarray
) -> np.ndarray:
    """χ on each piece, with unit energy."""
    unity, inner = neighborhood.unity[:, 0], neighborhood.inner
    cuts = [unity * piece.rows[:inner] for piece in pieces]
    sizes = [np.linalg.norm(blas.dtrmv(factor, cut, lower=1, trans=1)) for cut in cuts]
    return np.transpose(cuts) / sizes
