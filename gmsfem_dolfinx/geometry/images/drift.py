"""What coarsening does to an image: to the share of each phase, and to what is connected."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gmsfem_dolfinx.geometry.drift import count_change, crossing_change, from_to, porosity_change
from gmsfem_dolfinx.geometry.images.pixels import distinct, touched_sides

_PHASE_DRIFT = 0.05  # Of a phase's own volume.
_LOOP_DRIFT = 0.05


def coarsening_changes(fine: np.ndarray, coarse: np.ndarray, names: list[str]) -> Iterator[str]:
    """A sentence for each change that matters. The phases are indexed by x, y [, z]."""
    before, after = _share(fine), _share(coarse)
    yield from porosity_change(before, after, allowed=_PHASE_DRIFT * (1 - before))
    yield from _connection_changes(fine > 0, coarse > 0)
    for phase, name in enumerate(names if len(names) > 1 else [], start=1):
        masks = fine == phase, coarse == phase
        before, after = map(_share, masks)
        if abs(after - before) > _PHASE_DRIFT * before:
            yield f"Phase {name} went {from_to(before, after)} of the image."
        if after:
            yield from crossing_change(f"Phase {name}", *(_Clusters.of(m).spans for m in masks))


def trimming_changes(whole: np.ndarray, trimmed: np.ndarray) -> Iterator[str]:
    """The same for the loss of the last pixels along the axes."""
    yield from porosity_change(_share(whole), _share(trimmed), allowed=0)
    yield from crossing_change("The domain", _Clusters.of(whole).spans, _Clusters.of(trimmed).spans)


@dataclass(frozen=True)
class _Clusters:
    """Pixels numbered by cluster, from 1, and the sides that each number touches."""

    labels: np.ndarray
    sides: np.ndarray

    @classmethod
    def of(cls, mask: np.ndarray, through_corners: bool = False) -> "_Clusters":
        neighbours = np.ones((3,) * mask.ndim) if through_corners else None
        labels, count = ndimage.label(mask, neighbours)
        return cls(labels, touched_sides(labels, count))

    @property
    def count(self) -> int:
        return self.sides.shape[-1] - 1

    @property
    def spans(self) -> np.ndarray:
        """For each axis, whether a cluster joins its two sides."""
        return self.sides.all(axis=1).any(axis=1)


def _connection_changes(fine: np.ndarray, coarse: np.ndarray) -> Iterator[str]:
    pores = _Clusters.of(fine), _Clusters.of(coarse)
    yield from crossing_change("The domain", pores[0].spans, pores[1].spans)
    yield from _regrouping("clusters of the domain", *pores)
    counts = [clusters.count for clusters in pores]
    del pores
    # The domain does not pass between pixels that share a corner, so those are one hole.
    holes = _Clusters.of(~fine, through_corners=True), _Clusters.of(~coarse, through_corners=True)
    yield from _regrouping("holes", *holes)
    if fine.ndim == 3:  # There a throat can close while all clusters and holes stay as they are.
        before, after = map(_loops, (fine, coarse), counts, holes)
        if abs(after - before) > _LOOP_DRIFT * before:
            yield from count_change("loops through the domain", before, after)


def _regrouping(what: str, fine: _Clusters, coarse: _Clusters) -> Iterator[str]:
    """Whether clusters merge, split, vanish or meet other sides.

    Specks smaller than a coarse pixel do not count, since coarsening is meant to lose them.
    """
    sizes = np.zeros(fine.count + 1, np.int64)
    links = []
    factor = len(fine.labels) // len(coarse.labels)
    for index, layer in enumerate(coarse.labels):
        slab = fine.labels[index * factor : (index + 1) * factor].astype(np.int64)
        np.add.at(sizes, slab.ravel(), 1)
        for axis in range(layer.ndim):
            layer = layer.repeat(factor, axis)
        links.append(distinct(slab * (coarse.count + 1) + layer))
    counted = sizes >= factor**fine.labels.ndim
    counted[0] = False
    old, new = np.divmod(np.unique(np.concatenate(links)), coarse.count + 1)
    old, new = (labels[counted[old] & (new > 0)] for labels in (old, new))
    before, after = int(counted.sum()), len(np.unique(new))
    if before != after:
        yield from count_change(what, before, after)
    elif not len(old) == len(np.unique(old)) == before:
        yield f"The {what} are joined differently, though there are {before} before and after."
    elif (changed := fine.sides[..., old] != coarse.sides[..., new]).any():
        before, after = fine.sides[..., old].sum(), coarse.sides[..., new].sum()
        yield (
            f"Of the contacts between the {what} and the sides, {changed.sum()} changed: "
            f"there were {before} and are {after}."
        )


def _loops(mask: np.ndarray, clusters: int, holes: _Clusters) -> int:
    """The first Betti number, from Euler's: clusters − loops + cavities."""
    euler = 0
    for joined_along in itertools.product((False, True), repeat=mask.ndim):
        joined = mask
        for axis in np.flatnonzero(joined_along):
            along = joined.swapaxes(0, axis)
            joined = (along[1:] & along[:-1]).swapaxes(0, axis)
        euler += (-1) ** sum(joined_along) * np.count_nonzero(joined)
    cavities = holes.count - np.count_nonzero(holes.sides.any(axis=(0, 1)))
    return int(clusters + cavities - euler)


def _share(pixels: np.ndarray) -> float:
    return np.count_nonzero(pixels) / pixels.size
