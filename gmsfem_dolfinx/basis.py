"""The basis: built once, then asked many times."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError, from_keywords
from gmsfem_dolfinx.offline_stage import driver
from gmsfem_dolfinx.offline_stage.settings import OfflineSettings
from gmsfem_dolfinx.offline_stage.sizing import completed
from gmsfem_dolfinx.online_stage.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online_stage.coarse_space import CoarseSpace
from gmsfem_dolfinx.online_stage.iterate import Iterate
from gmsfem_dolfinx.online_stage.load import CondensedLoad
from gmsfem_dolfinx.online_stage.loop import enrich
from gmsfem_dolfinx.online_stage.settings import OnlineSettings
from gmsfem_dolfinx.parallel import one_thread, progress
from gmsfem_dolfinx.physics.conditions import Boundary
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.problem import FineLoad, Problem
from gmsfem_dolfinx.results.fields import FineSolution, pressure_function
from gmsfem_dolfinx.results.solution import Solution, Step


def offline(problem: Problem, **settings: Any) -> "Basis":
    checked = completed(problem, from_keywords(OfflineSettings, settings))
    with one_thread():
        model = driver.condensed(problem, checked)
        return Basis(CoarseSpace.offline(driver.with_modes(model, model.layout.own)))


class Basis:
    def __init__(self, space: CoarseSpace) -> None:
        self._space, self._model = space, space.model

    def solve(self, *, source=None, boundary=None, reference=None, **settings):
        checked = from_keywords(OnlineSettings, settings)
        problem=self._model.problem
        with one_thread(), CoarseSolver() as solver:
            load = CondensedLoad(self._model, problem.load(source, boundary))
            iterate = Iterate(self._model, load, load.lifting())
            def fields():
                u,p=load.rebuild(iterate.reduced, iterate.pressures)
                return FineSolution(problem, problem.function(u), pressure_function(problem,p))
            h=[]
            for i,(space,est) in enumerate(enrich(iterate,self._space,solver,checked)):
                h.append(Step(i,space.size,est,**(fields().errors(reference) if reference else {})))
            f=fields()
            return Solution(problem,f.u,f.p,tuple(h),est<=checked.tolerance,None)
