"""A goal on an ordinary mesh, as weights on the fine unknowns."""

from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError, unknown_name
from gmsfem_dolfinx.geometry.locating import Located
from gmsfem_dolfinx.parallel import fail_together, summed
from gmsfem_dolfinx.physics import fields
from gmsfem_dolfinx.physics.forms import check_functional, total
from gmsfem_dolfinx.physics.goal import Goal
from gmsfem_dolfinx.physics.loads import EPSILON, AppliedLoad, FineLoad, SplitLoad, State
from gmsfem_dolfinx.physics.reactions import reaction_forms
from gmsfem_dolfinx.physics.system import FineSystem


class Functional:
    """J(u, p) = a constant + the products of some weights with u and p. Collective."""

    def __init__(self, system: FineSystem, goal: Goal, load: AppliedLoad) -> None:
        self._system, self._applied, cells = system, load, len(system.nodes.of_cell)
        u = system.function(np.zeros((system.nodes.owned, system.nodes.width)))
        p = [system.cell_function(np.zeros(cells), "p")] if system.constraint else []
        if goal.reaction is None:
            forms, self._constant = [_form(system, goal, u, *p)], 0.0
        else:
            (component,) = goal._indices(u.ufl_shape, "reaction") or (0,)
            forms, self._constant = reaction_forms(
                system, load, str(goal.reaction), component, u, *p
            )
        self._constant += sum(map(total, forms))
        on_u = system.assemble(*_derivatives(forms, u, [u, *p]))
        on_p = np.zeros(cells * len(p))
        for part in _derivatives(forms, p[0], [u, *p]) if p else ():
            on_p += fem.assemble_vector(fem.form(part)).array[
                system.cell_space.dofmap.list[:cells, 0]
            ]
        self._weights = State(system.free_bodies.balanced(on_u), self._blind_to_levels(on_p))
        if not np.isfinite(self(self._weights)):
            raise InputError("the goal is not finite")

    def __call__(self, state: State) -> float:
        return self._constant + self.change(state)

    def change(self, state: State) -> float:
        """What adding a field to the solution adds to J."""
        share = np.vdot(self._weights.u, state.u) + self._weights.p @ state.p
        return float(summed(self._system.domain.comm, np.array([share]))[0])

    def round_off(self, state: State) -> float:
        """What relative errors of ε in a field's values add to J."""
        share = abs(self._weights.u * state.u).sum() + abs(self._weights.p * state.p).sum()
        return EPSILON * float(summed(self._system.domain.comm, np.array([share]))[0])

    def adjoint_load(self) -> SplitLoad:
        """The load whose solution says how much J feels of a residual at each place."""
        zeros, (on_u, on_p) = np.zeros_like(self._weights.u), vars(self._weights).values()
        rest = FineLoad(self._system.on_unknowns(on_u), zeros, on_p)
        no_offset = State(zeros, np.zeros_like(on_p))
        return SplitLoad(rest, no_offset, zeros, zeros, False, self._applied)

    def _blind_to_levels(self, on_p: np.ndarray) -> np.ndarray:
        """The weights that read a sealed body's pressure as if its mean were zero."""
        system = self._system
        if system.constraint is None or not len(sealed := system.constraint.sealed_bodies):
            return on_p
        bodies, volumes = system.bodies.of_cell, system.by_cell(1 * ufl.dx(system.domain.mesh))
        means = system.by_body(bodies, on_p) / system.by_body(bodies, volumes)
        return on_p - means[bodies] * volumes * np.isin(bodies, sealed)


def _form(system: FineSystem, goal: Goal, *unknowns: fem.Function) -> ufl.Form:
    if goal.form is not None:
        with fail_together(system.domain.comm):
            check_functional(form := goal.form(*unknowns))
        return form
    weight = _mean(system, goal.region) if goal.at is None else _at_point(system, goal.at)
    return goal_field(system, goal, *unknowns) * weight * ufl.dx


def goal_field(system: FineSystem, goal: Goal, *unknowns: fem.Function) -> ufl.core.expr.Expr:
    """The component that a goal reads."""
    known: dict[str, Any] = dict(zip("up", unknowns, strict=False))
    known |= system.problem.derived_fields(unknowns[0])
    known.pop("von_mises", None)  # It is not linear.
    if goal.field not in known:
        raise unknown_name("linear field", goal.field, known)
    return known[goal.field][goal._indices(known[goal.field].ufl_shape, goal.field)]


def _derivatives(
    forms: list[ufl.Form], by: fem.Function, unknowns: list[fem.Function]
) -> list[ufl.Form]:
    """The linear forms of those in which ``by`` plays a part."""
    derivatives = [ufl.algorithms.expand_derivatives(ufl.derivative(form, by)) for form in forms]
    if any(set(unknowns) & set(derivative.coefficients()) for derivative in derivatives):
        raise InputError("the goal's form must be linear in the solution")
    return [derivative for derivative in derivatives if not derivative.empty()]


def _mean(system: FineSystem, region: Any) -> fem.Function:
    """The weight that averages over a region."""
    domain, inside = system.domain, np.zeros(len(system.nodes.of_cell))
    if isinstance(region, str | int):
        cells = domain.cells(region)
        inside[cells[cells < len(inside)]] = 1
    else:
        low, high = fields.numbers(region, (2, domain.dim), "the goal's region")
        middles = system.centroids()
        inside[((low <= middles) & (middles <= high)).all(axis=1)] = 1
    weight = system.cell_function(inside, "weight")
    if not (volume := total(weight * ufl.dx)):
        raise empty_region(region)
    weight.x.array[:] /= volume
    return weight


def empty_region(region: Any) -> InputError:
    return InputError(f"the goal's region {region} holds no cell")


def _at_point(system: FineSystem, at: Any) -> ufl.core.expr.Expr:
    domain = system.domain
    _, cells, places = Located(domain, [fields.numbers(at, (domain.dim,), "the goal's point")]).hits
    keys = system.nodes.cell_keys[cells]
    chosen = keys == np.concatenate(domain.comm.allgather(keys)).min()
    return spike(system, cells[chosen], places[chosen])


def spike(system: FineSystem, cells: np.ndarray, places: np.ndarray) -> ufl.core.expr.Expr:
    """The weight that reads any polynomial of the element's degree, at a place in the reference
    cell. This rank has one of ``cells`` or none."""
    mesh, degree = system.domain.mesh, system.space.ufl_element().embedded_superdegree
    legendre = basix.LagrangeVariant.legendre  # It is orthonormal on the reference cell.
    element = basix.ufl.element("DG", mesh.basix_cell(), degree, lagrange_variant=legendre)
    weight = fem.Function(fem.functionspace(mesh, element))
    for cell, place in zip(cells, places, strict=True):
        values = element.tabulate(0, place[None])[0, 0]
        weight.x.array[weight.function_space.dofmap.list[cell]] = values
    return weight / abs(ufl.JacobianDeterminant(mesh))
