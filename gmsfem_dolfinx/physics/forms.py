"""Values and checks of UFL forms. DOLFINx trusts their arguments, and wrong ones corrupt memory."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.parallel import summed


def total(functional: ufl.Form) -> float:
    """The value over all ranks of a form that is known to be a functional. Collective."""
    compiled = fem.form(functional)
    return float(summed(compiled.mesh.comm, np.array([fem.assemble_scalar(compiled)]))[0])


def check_functional(form: Any) -> None:
    _check_is_form(form, "integrate needs")
    if ufl.algorithms.extract_arguments(form):
        raise InputError("the form holds a trial or test function, so it is no number")


def check_bilinear(form: Any, u: ufl.Argument, v: ufl.Argument) -> None:
    """Require a form that is linear in ``u`` and in ``v``, over their mesh's cells and boundary."""
    _check_is_form(form, "form must return")
    if not {part.integral_type() for part in form.integrals()} <= {"cell", "exterior_facet"}:
        raise InputError("the form may integrate over cells and the boundary only")
    if set(ufl.domain.extract_domains(form)) != {u.ufl_function_space().ufl_domain()}:
        raise InputError("the form holds a function or a measure of another mesh")
    try:
        if set(ufl.algorithms.extract_arguments(form)) != {u, v}:
            raise ValueError
        plain = apply_derivatives(remove_complex_nodes(apply_algebra_lowering(form)))
        check_form_arity(plain, (v, u))
    except (ValueError, ArityMismatch):
        raise InputError(
            "each term of the form must be linear in u and in v, and hold no other trial or test "
            "function. Give loads as source and boundary."
        ) from None


def _check_is_form(form: Any, demand: str) -> None:
    if not isinstance(form, ufl.Form) or form.empty():
        raise InputError(
            f"{demand} a UFL form, an expression times a measure such as ufl.dx, not {form!s:.60}"
        )
    for kind in {part.integral_type() for part in form.integrals()}:
        tags = (part.subdomain_data() for part in form.integrals_by_type(kind))
        _check_rules(form.integrals_by_type(kind))
        if len({id(one) for one in tags if one is not None}) > 1:
            raise InputError(
                "the form's measures have different subdomain_data, which DOLFINx cannot combine. "
                "Take all from domain.ds, or all from one set of tags."
            )


def _check_rules(integrals: tuple[ufl.Integral, ...]) -> None:
    """FFCx uses what it finds at a rule's only point in the other rules too."""
    has_one_point = {part.metadata().get("quadrature_degree") in (0, 1) for part in integrals}
    if len(has_one_point) > 1 and not integrals[0].ufl_domain().ufl_cell().is_simplex:
        raise InputError(
            "on quadrilaterals and hexahedra, FFCx miscompiles a form with a one-point rule "
            "(degree 0 or 1) beside another. Give all its terms one quadrature degree."
        )
