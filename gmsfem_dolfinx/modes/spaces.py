"""The choice between the two spaces, which is made here alone."""

from gmsfem_dolfinx.modes.classic import ClassicFlowSpace, ClassicSpace
from gmsfem_dolfinx.modes.enriched import EnrichedSpace
from gmsfem_dolfinx.modes.settings import OfflineSettings

type Space = EnrichedSpace | ClassicSpace


def space_of(settings: OfflineSettings, flow: bool) -> Space:
    if settings.space == "enriched":
        return EnrichedSpace(settings)
    return (ClassicFlowSpace if flow else ClassicSpace)(settings)
