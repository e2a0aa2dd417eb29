"""Random problems, each posed twice: for the package with an offset, and plainly without it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.physics.rotated import rotated_viscous_form
from stress.arrays import KINDS as ARRAY_KINDS
from stress.arrays import random_array
from stress.domains import KINDS, TENSOR_KINDS, random_domain
from stress.materials import random_coefficient, random_table
from stress.reference import PlainProblem


@dataclass
class Case:
    """The solution of ``problem`` is that of ``plain`` plus the field ``offset``."""

    name: str
    problem: object
    plain: PlainProblem
    offset: Callable


class Dice:
    """A domain and a coefficient, with loads that raise a solution of a size near one.

    Attributes:
        posed_on, material: What the package is given for ``domain`` and ``coefficient``.
    """

    kinds = KINDS

    def __init__(self, random, uniform_share):
        self.random = random
        self.name = self._throw(uniform_share)
        self.length = np.ptp(self.domain.box, axis=0).max()
        self.stress = self.coefficient.x.array.min() / self.length
        self.level = random.choice([0, 0, 0, 1, 300, 101325])

    def _throw(self, uniform_share):
        self.domain, geometry = random_domain(self.random, self.kinds)
        self.coefficient, material = random_coefficient(self.random, self.domain, uniform_share)
        self.posed_on, self.material = self.domain, self.coefficient
        self.has_dead_ends = geometry in ("speckle", "voxels", "whole_pixels", "whole_voxels")
        return f"{geometry}, {material}"

    @property
    def axes(self):
        return np.eye(self.domain.dim)

    def varied(self, value):
        return value

    def chance(self, share):
        return self.random.random() < share

    def constant(self, value):
        return fem.Constant(self.domain.mesh, np.asarray(value, dtype=float))

    def loads(self, shape):
        """Prescribed values by boundary, a source, and a force on the right side."""
        zero, drive = np.zeros(shape), self.random.integers(4)
        value, source, force = self.random.normal(size=(3, *shape))
        fixed = {"left": zero} | ({"right": self.varied(value)} if drive in (0, 3) else {})
        if self.has_holes() and self.chance(0.3):
            fixed["holes"] = zero
        source = self.varied(source * self.stress / self.length) if drive in (1, 3) else zero
        return fixed, source, self.varied(force * self.stress) if drive == 2 else zero

    def has_holes(self):
        return self.domain.porosity < 1 - 1e-9


class TensorDice(Dice):
    """The same on quadrilaterals or hexahedra."""

    kinds = TENSOR_KINDS


class TiledDice(Dice):
    """The same on an array of tiles, with loads that may vary over the whole."""

    kinds, gap_share = ARRAY_KINDS, 0.25

    def _throw(self, uniform_share):
        self.posed_on, tiles, geometry = random_array(self.random, self.kinds, self.gap_share)
        self.domain = whole = self.posed_on.expanded()
        self.material, self.coefficient, material = random_table(
            self.random, whole, tiles, uniform_share
        )
        self.has_dead_ends = "discs" not in geometry or ", 0 gaps" not in geometry
        return f"{geometry}, {material}"

    def loads(self, shape):
        fixed, source, force = super().loads(shape)
        if np.any(force):  # Holes may hold every node of so coarse a side, and then nothing moves.
            fixed.pop("holes", None)
        return fixed, source, force

    def varied(self, value):
        """The value, or that times a wave or a step."""
        shape = self.random.choice(["level", "wave", "step"])
        waves = self.random.normal(size=self.domain.dim) * 5 / self.length
        phase, low = self.random.uniform(0, 6), self.domain.box[0]

        def data(x):
            wave = np.sin(waves @ (x[: len(low)] - low[:, None]) + phase)
            return np.multiply.outer(value, 0.3 + (wave if shape == "wave" else wave > 0))

        return value if shape == "level" else data


def plus(data, offset):
    """The sum of two data, of which each is a constant or a function of the points."""
    if not callable(data) and not callable(offset):
        return data + offset
    return lambda x: sum(f(x) if callable(f) else np.asarray(f)[..., None] for f in (data, offset))


def laplace(random, dice_type=Dice):
    dice = dice_type(random, 0.2)
    fixed, source, flux = dice.loads(())
    boundary = {"right": gm.Flux(flux)} | {
        n: gm.Dirichlet(plus(v, dice.level)) for n, v in fixed.items()
    }
    problem = gm.Laplace(
        dice.posed_on, conductivity=dice.material, source=source, boundary=boundary
    )

    def form(u, v):
        return dice.coefficient * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx

    plain = PlainProblem(form, fixed, source, {"right": flux})
    return Case(
        f"{dice.name}, offset {dice.level}", problem, plain, lambda x: dice.level + 0 * x[0]
    )


def elasticity(random, dice_type=Dice):
    dice = dice_type(random, 0.3)
    dim, poisson = dice.domain.dim, random.choice([0, 0.3, 0.3, 0.45, 0.49, 0.4999])
    fixed, source, traction = dice.loads((dim,))
    shift, spin = (min(dice.level, 300) * random.normal(size=n) for n in ((dim, 1), (dim, dim)))

    def rigid(x):
        return shift + (spin - spin.T) @ x[:dim] / dice.length

    grips = {n: gm.Dirichlet(plus(v, rigid)) for n, v in fixed.items()}
    problem = gm.Elasticity(
        dice.posed_on,
        young=dice.material,
        poisson=poisson,
        source=source,
        boundary={"right": gm.Traction(traction)} | grips,
    )
    plain = PlainProblem(elastic_form(dice, poisson), fixed, source, {"right": traction})
    return Case(f"{dice.name}, ν {poisson}, offset {dice.level}", problem, plain, rigid)


def elastic_form(dice, poisson):
    shear = dice.constant(1 / (1 + poisson))
    bulk = dice.constant(poisson / ((1 + poisson) * (1 - 2 * poisson)))

    def form(u, v):
        strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
        return dice.coefficient * (shear * strains + bulk * ufl.div(u) * ufl.div(v)) * ufl.dx

    return form


def stokes(random, dice_type=Dice):
    dice = dice_type(random, 0.55)
    dim, viscosity = dice.domain.dim, dice.coefficient
    zero, along = np.zeros(dim), np.eye(dim)[0]
    walls = ["bottom", "top", "back", "front"][: 2 * dim - 2] + ["holes"] * dice.has_holes()
    fixed, source, forces = dict.fromkeys(walls, zero), zero, {}
    ambient, drive = dice.level * dice.stress, random.choice(["pressure", "force", "lid"])
    if drive == "force" and dice.has_dead_ends:
        drive = "pressure"  # In a plain solve, a force would stir the dead ends' water at rest.
    boundary, weight = dict.fromkeys(("left", "right"), gm.Pressure(ambient)), zero
    if drive == "pressure":
        boundary["left"], forces = gm.Pressure(ambient + dice.stress), {"left": dice.stress * along}
    elif drive == "force":
        source = dice.varied(along * dice.stress / dice.length)
    else:
        fixed = {"top": along, "left": zero, "right": zero} | dict.fromkeys(
            set(walls) - {"top"}, zero
        )
        weight = random.normal(size=dim) * ambient / dice.length
    boundary |= {name: gm.Dirichlet(value) for name, value in fixed.items()}
    problem = gm.Stokes(
        dice.posed_on, viscosity=dice.material, source=plus(source, weight), boundary=boundary
    )
    plain = PlainProblem(viscous_form(dice, problem), fixed, source, forces, viscosity)
    return Case(f"{dice.name}, {drive}, offset {dice.level}", problem, plain, lambda x: 0 * x[:dim])


def viscous_form(dice, problem):
    dim, viscosity = dice.domain.dim, dice.coefficient

    def form(u, v):
        if np.ptp(viscosity.x.array):
            return 2 * viscosity * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) * ufl.dx
        if isinstance(dice, TensorDice) and problem.space.dofmap.list.shape[1] == 2 * dim:
            return rotated_viscous_form(viscosity, u, v)
        return viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

    return form


def operator(random, dice_type=Dice):
    """Anisotropic diffusion, cooled through the boundary or absorbed inside."""
    dice = dice_type(random, 0.4)
    dim, anisotropy = dice.domain.dim, random.choice([1, 1e2, 1e4])
    fibre = random.normal(size=dim)
    tensor = dice.constant(
        np.eye(dim) + (anisotropy - 1) * np.outer(fibre, fibre) / (fibre @ fibre)
    )
    biot, sink = 10 ** random.uniform(-4, 4), random.choice(["none", "robin", "reaction"])
    transfer = dice.constant(biot * dice.stress * (sink == "robin"))
    reaction = dice.constant(biot * dice.stress / dice.length * (sink == "reaction"))
    fixed, source, flux = dice.loads(())
    if sink == "robin" and "right" not in fixed and dice.chance(0.5):
        fixed = {}

    def form(u, v):
        conduction = dice.coefficient * ufl.dot(tensor * ufl.grad(u), ufl.grad(v))
        return (conduction + reaction * u * v) * ufl.dx + transfer * u * v * ufl.ds

    ambient = float(transfer) * dice.level
    sides = ["left", "right", "bottom", "top", "back", "front"][: 2 * dim]
    boundary = dict.fromkeys(sides + ["holes"] * dice.has_holes(), gm.Flux(ambient))
    boundary["right"] = gm.Flux(ambient + flux)
    problem = gm.Operator(
        dice.domain,
        form,
        degree=2 if dim == 2 and dice.chance(0.3) else 1,
        source=source + float(reaction) * dice.level,
        boundary=boundary | {name: gm.Dirichlet(v + dice.level) for name, v in fixed.items()},
    )
    name = f"{dice.name}, anisotropy {anisotropy:g}, {sink} {biot:.0e}, offset {dice.level}"
    plain = PlainProblem(form, fixed, source, {"right": flux}, resists_constants=sink != "none")
    return Case(name, problem, plain, lambda x: dice.level + 0 * x[0])


PHYSICS = (laplace, elasticity, stokes, operator)


def random_settings(random, dim):
    """Offline and online settings. A third of the problems keep the defaults."""
    online = {"tolerance": float(f"1e-{random.integers(1, 9)}")}
    if random.random() < 1 / 3:
        return {}, online
    offline = {
        "coarse_grid": random.integers(1, 11 - 2 * dim, size=dim).tolist(),
        "modes": int(random.choice([1, 2, 3, 6])),
        "threshold": float(random.choice([1e-6, 0.01, 0.01, 0.3])),
        "space": str(random.choice(["enriched", "enriched", "classic"])),
        "partition_of_unity": str(random.choice(["hat", "multiscale"])),
        "snapshots": str(random.choice(["randomized", "full"])),
        "oversampling": int(random.choice([0, 0, 2])),
        "extra_snapshots": int(random.choice([1, 6, 6])),
        "seed": int(random.integers(100)),
    }
    if offline["snapshots"] == "randomized" and offline["seed"] % 3:
        offline["snapshots"] = "auto"
    online |= {
        "marking": str(random.choice(["adaptive", "all"])),
        "theta": float(random.choice([0.5, 0.7, 1.0])),
        "indicator": str(random.choice(["residual", "residual", "spectral"])),
    }
    return offline, online


def tiled_settings(random, domain):
    """Those that a tiled domain takes, with coarse cells that split tiles and that group them."""
    offline, online = random_settings(random, domain.dim)
    if offline:
        del offline["space"], offline["oversampling"]
        per_tile = random.choice([0.3, 0.5, 1, 1, 2, 3][: 8 - domain.dim], size=domain.dim)
        offline["coarse_grid"] = np.ceil(per_tile * domain.repeat).astype(int).tolist()
    return offline, _with_method(online, random.choice(["cg", "adaptive"]))


def box_settings(random, dim):
    """Box-shaped coarse cells, conjugate gradients, or both."""
    offline, online = random_settings(random, dim)
    choices = [("boxes", "adaptive"), ("boxes", "cg"), ("simplices", "cg")]
    cells, method = choices[random.integers(3)]
    return offline | {"coarse_cells": cells}, _with_method(online, method)


def _with_method(online, method):
    kept = online if method == "adaptive" else {"tolerance": online["tolerance"]}
    return kept | {"method": str(method)}
