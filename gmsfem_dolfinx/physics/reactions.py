"""Reactions: what the prescribed values must supply for a field to satisfy its equations."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError, unknown_name
from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.physics.condition_parts import surface_force
from gmsfem_dolfinx.physics.conditions import Traction
from gmsfem_dolfinx.physics.loads import AppliedLoad
from gmsfem_dolfinx.physics.stokes import Stokes
from gmsfem_dolfinx.physics.system import FineSystem

type Reactions = dict[str, float | np.ndarray]


def reactions_of(
    system: FineSystem, load: AppliedLoad, u: fem.Function, p: fem.Function | None
) -> Reactions:
    """Collective."""
    comm, held, folded = system.domain.comm, system.supported, system.ties.periodic.folded
    holds, pushes_form, traction_forms = _parts(system, load, u, p)
    pushes = folded(system.assemble(pushes_form))
    tractions = {name: folded(system.assemble(one))[held] for name, one in traction_forms.items()}
    residual, net = pushes[held] - load.forces, summed(comm, pushes.sum(axis=0) - load.net)
    return shared_out(comm, holds, residual, tractions, net, system.space.value_shape)


def reaction_forms(
    system: FineSystem, load: AppliedLoad, name: str, component: int, *unknowns: fem.Function
) -> tuple[list[ufl.Form], float]:
    """A component of the fine solution's reaction, as functionals and a constant. Collective."""
    holds, pushes, tractions = _parts(system, load, *unknowns)
    if name not in holds:
        raise unknown_name("boundary with prescribed values", name, holds)
    own = holds[name] * (np.arange(system.nodes.width) == component)
    if not system.domain.comm.allreduce(own.sum()):
        raise InputError(f"boundary '{name}' leaves that component free, so it has no reaction")
    shares = own / np.maximum(sum(holds.values()), 1)

    def tested(form: ufl.Form, weights: np.ndarray) -> ufl.Form:
        rows = np.zeros((system.nodes.owned, system.nodes.width))
        rows[system.supported] = weights
        return ufl.replace(form, {ufl.TestFunction(system.space): system.function(rows)})

    forms = [tested(pushes, shares)]
    for other, traction in tractions.items():
        forms.append(tested(traction, own * (other == name) - shares * holds[other]))
    return forms, -float(summed(system.domain.comm, np.array([np.vdot(shares, load.forces)]))[0])


def _parts(
    system: FineSystem, load: AppliedLoad, u: fem.Function, p: fem.Function | None = None
) -> tuple[dict[str, np.ndarray], ufl.Form, dict[str, ufl.Form]]:
    """The ``holds`` of :func:`shared_out`, the form of the field's forces, and the tractions'."""
    test = ufl.TestFunction(system.space)
    holds = {name: mask[system.supported] for name, mask in load.boundary.holds().items()}
    pushes, tractions = system.problem.form(u, test), {}
    if system.constraint is not None:
        pushes += system.constraint.form(test, p)
    for name in sharing(system.domain.comm, holds):
        dim, facets = load.boundary.places.get(name, (0, np.empty(0)))
        if dim == system.domain.dim - 1 and (form := traction_form(system, u, p, facets)):
            tractions[name] = form
    return holds, pushes, tractions


def sharing(comm: MPI.Comm, holds: Mapping[str, np.ndarray]) -> list[str]:
    """The boundaries that prescribe some unknown which another prescribes too. Collective."""
    is_shared = sum(holds.values()) > 1
    return [name for name, own in holds.items() if comm.allreduce(np.sum(own & is_shared))]


def traction_form(
    system: FineSystem, u: fem.Function, p: fem.Function | None, facets: np.ndarray
) -> ufl.Form | None:
    """The nodal forces of the field's own stress or flux on some facets, if it is known there."""
    problem, dim = system.problem, system.domain.dim
    derived = problem.derived_fields(u)
    if isinstance(problem, Stokes):
        rate = 2 * ufl.sym(ufl.grad(u)) if problem._symmetric else ufl.grad(u)
        stress = problem.modulus() * rate - p * ufl.Identity(dim)
    elif "stress" in derived:
        stress = ufl.as_matrix([[derived["stress"][i, j] for j in range(dim)] for i in range(dim)])
    elif "flux" in derived:
        stress = -derived["flux"]
    else:
        return None
    elements = ufl.algorithms.extract_sub_elements(ufl.algorithms.extract_elements(stress))
    if any(element.has_custom_quadrature for element in elements):
        return None
    traction = ufl.dot(stress, ufl.FacetNormal(system.domain.mesh))
    return surface_force(Traction(traction), traction, ufl.TestFunction(system.space), facets)


def shared_out(
    comm: MPI.Comm,
    holds: Mapping[str, np.ndarray],
    residual: np.ndarray,
    tractions: Mapping[str, np.ndarray],
    net: np.ndarray,
    shape: tuple[int, ...],
) -> Reactions:
    """Each boundary's part of the residual. Arrays are by this rank's nodes and by component.

    Where boundaries meet, each takes its own traction, and they halve what is left. An inexact
    field leaves a residual on the free nodes too. The boundaries take its sum in proportion to
    what they carry, so that they balance the loads at any tolerance.

    Args:
        holds: By boundary, a mask of what it prescribes.
        tractions: For boundaries that meet others, from :func:`traction_form`.
        net: The sum of the residual over the nodes of all ranks, free ones included.
    """
    if not holds:
        return {}
    direct = {name: own * tractions.get(name, 0.0) for name, own in holds.items()}
    left = (residual - sum(direct.values())) / np.maximum(sum(holds.values()), 1)
    shares = (direct[name] + own * left for name, own in holds.items())
    sums = summed(comm, np.array([(rows.sum(axis=0), abs(rows).sum(axis=0)) for rows in shares]))
    forces, carried = sums[:, 0], sums[:, 1]
    parts = carried / np.maximum(carried.sum(axis=0), np.finfo(float).tiny)
    forces = forces + parts * (net - forces.sum(axis=0))
    return {name: row if shape else float(row[0]) for name, row in zip(holds, forces, strict=True)}
