"""Keeping the values of coefficients, which a user may change in place after a solve."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

type Parameter = fem.Function | fem.Constant


class Snapshot:
    """Copies of the functions and constants in forms, as they are now. It never communicates."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, forms: list[ufl.Form]) -> None:
        functions = dict.fromkeys(one for form in forms for one in form.coefficients())
        constants = dict.fromkeys(one for form in forms for one in form.constants())
        self.copies: dict[Parameter, Parameter] = {f: f.copy() for f in functions}
        self.copies |= {c: fem.Constant(mesh, c.value.copy()) for c in constants}

    def is_current(self) -> bool:
        """Whether the originals still have these values on this rank."""
        return all(np.array_equal(_values(one), _values(copy)) for one, copy in self.copies.items())

    def kept(self, value: Any) -> Any:
        """An expression, or a function that builds a form, with the copies for the originals."""
        if isinstance(value, ufl.core.expr.Expr):
            return ufl.replace(value, self.copies)
        if callable(value):
            return lambda *arguments: ufl.replace(value(*arguments), self.copies)
        return value


def _values(parameter: Parameter) -> np.ndarray:
    return parameter.value if isinstance(parameter, fem.Constant) else parameter.x.array
