"""UFL measures over named facets, of which one form can hold any number."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms.analysis import has_type

from gmsfem_dolfinx.errors import InputError


class FacetMeasures:
    """Makes the measures over a mesh's facet groups and over further ``names``. Collective.

    DOLFINx wants one object as the subdomain data of all of a form's ``ds``. Mesh tags cannot
    overlap, so that object is a list of integration entities by number, filled on demand.
    """

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, groups: dict[str, np.ndarray], names: list[str]
    ) -> None:
        self._mesh = mesh
        self._numbers = {name: 2 * k + 1 for k, name in enumerate(dict.fromkeys([*names, *groups]))}
        self._entities: list[tuple[int, np.ndarray]] = []
        facet_map = mesh.topology.index_map(mesh.topology.dim - 1)
        self._outer = np.zeros(facet_map.size_local + facet_map.num_ghosts, dtype=bool)
        self._outer[dolfinx.mesh.exterior_facet_indices(mesh.topology)] = True
        inner = [
            name
            for name, facets in groups.items()
            if not self._outer[facets[facets < facet_map.size_local]].all()
        ]
        self._inner = set(mesh.comm.allreduce(inner))

    def runs_inside(self, name: str) -> bool:
        """Whether a group has interior facets on any rank."""
        return name in self._inner

    def over(self, name: str, facets: np.ndarray) -> ufl.Measure:
        """The measure over ``facets``, which are this rank's of that name."""
        topology, dim, number = self._mesh.topology, self._mesh.topology.dim, self._numbers[name]
        of_cell = topology.connectivity(dim, dim - 1).array.reshape(
            -1, self._mesh.ufl_cell().num_facets
        )
        member = np.zeros_like(self._outer)
        member[facets] = True
        pairs = np.argwhere(member[of_cell[: topology.index_map(dim).size_local]]).astype(np.int32)
        outer = self._outer[of_cell[*pairs.T]]
        entities = {number: pairs[outer].ravel(), number + 1: pairs[~outer].ravel()}
        self._entities[:] = (dict(self._entities) | entities).items()
        measure = ufl.ds(number, domain=self._mesh, subdomain_data=self._entities)
        return _TwoSided(measure, name) if self.runs_inside(name) else measure


class _TwoSided(ufl.Measure):
    """A measure over outer facets, and over the mean of both sides of the inner ones.

    The inner ones have the next number.
    """

    def __init__(self, outer: ufl.Measure, name: str) -> None:
        super().__init__(
            "ds", outer.ufl_domain(), outer.subdomain_id(), outer.metadata(), outer.subdomain_data()
        )
        self._outer, self._name = outer, name

    def reconstruct(self, *arguments: Any, **keywords: Any) -> ufl.Measure:
        changed = self._outer.reconstruct(*arguments, **keywords)
        same_facets = changed.subdomain_id() == self.subdomain_id()
        return _TwoSided(changed, self._name) if same_facets else changed

    def __rmul__(self, integrand: Any) -> ufl.Form:
        if has_type(ufl.as_ufl(integrand), ufl.FacetNormal):
            raise InputError(
                f"boundary '{self._name}' runs inside the domain, where no normal points outward. "
                "Write the direction that you mean in place of FacetNormal."
            )
        return integrand * self._outer + 0.5 * integrand * self._outer(self.subdomain_id() + 1)
