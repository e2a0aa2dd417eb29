"""Random problems with convection, points, free bodies, slip and periodic sides."""

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse
from scipy.spatial import KDTree

import gmsfem_dolfinx as gm
from stress import arrays
from stress.domains import ALONE
from stress.problems import Case, Dice, TensorDice, TiledDice, elastic_form, viscous_form
from stress.reference import PlainProblem

SIDES = [("left", "right"), ("bottom", "top"), ("back", "front")]


def periodic_holes(random):
    discs = random.uniform((0, 0, 0.03), (1, 1, 0.12), size=(random.integers(1, 6), 3))
    return gm.perforated_box([(0, 0), (1, 1)], discs, mesh_size=0.06, periodic=True, comm=ALONE)


def periodic_sphere(random):
    ball, cube = (*random.uniform(0.35, 0.65, 3), 0.25), [(0, 0, 0), (1, 1, 1)]
    return gm.perforated_box(cube, [ball], mesh_size=0.22, periodic=True, comm=ALONE)


class PeriodicDice(Dice):
    kinds = (periodic_holes, periodic_holes, periodic_sphere)


class PeriodicTiledDice(TiledDice):
    kinds, gap_share = (arrays.discs, arrays.crossing), 0


class TurnedDice(Dice):
    """Its boundaries keep their names."""

    def _throw(self, uniform_share):
        name, dim = super()._throw(uniform_share), self.domain.dim
        self._turn, mesh = np.linalg.qr(self.random.normal(size=(dim, dim)))[0], self.domain.mesh
        names = [*sum(SIDES[:dim], ()), "holes"]
        groups = {one: facets for one in names if len(facets := self.domain.facets(one))}
        self._has_holes = "holes" in groups
        mesh.geometry.x[:, :dim] = mesh.geometry.x[:, :dim] @ self.axes
        self.posed_on = self.domain = gm.Domain(mesh, facet_tags=groups)
        return f"turned {name}"

    @property
    def axes(self):
        return self._turn

    def has_holes(self):
        return self._has_holes


def convection(dice):
    transfer = dice.stress * 10 ** dice.random.uniform(-4, 4)
    fixed, source, flux = dice.loads(())
    fixed = {"left": 1.0} if "right" in fixed else {}
    cooled = ["right"] if fixed else ["right", "left"]
    boundary = {side: [gm.Convection(transfer, dice.level)] for side in cooled}
    boundary["right"].append(gm.Flux(flux))
    boundary |= {name: gm.Dirichlet(value + dice.level) for name, value in fixed.items()}
    problem = gm.Laplace(
        dice.posed_on, conductivity=dice.material, source=source, boundary=boundary
    )
    film = dice.constant(transfer)

    def form(u, v):
        return _conduction(dice)(u, v) + sum(film * u * v * dice.domain.ds(s) for s in cooled)

    plain = PlainProblem(form, fixed, source, {"right": flux}, resists_constants=True)
    name = f"{dice.name}, Biot {transfer / dice.stress:.0e}, offset {dice.level}"
    return Case(name, problem, plain, lambda x: dice.level + 0 * x[0])


def pinned(dice):
    """Held at one side, pulled at one node and pinned at another."""
    dim, (here, there), poisson = dice.domain.dim, _two_nodes(dice), _poisson(dice)
    force, along = (
        dice.random.normal(size=dim) * dice.stress * dice.length ** (dim - 1),
        np.eye(dim),
    )
    points = [{"at": here, "force": force}, {"at": there, "y": 0}]
    problem = _solid(dice, poisson, boundary={"left": gm.Dirichlet(0)}, points=points)
    plain = PlainProblem(elastic_form(dice, poisson), {"left": 0 * force}, 0 * force, {})
    plain.nodal_forces = lambda space: _at(space, here, force).toarray()[0]
    plain.ties = lambda space: _at(space, there, along[1])
    return Case(f"{dice.name}, ν {poisson}", problem, plain, lambda x: 0 * x[:dim])


def free(dice):
    """Pulled apart at two nodes."""
    dim, (here, there), poisson = dice.domain.dim, _two_nodes(dice), _poisson(dice)
    force = (here - there) * dice.stress * dice.length ** (dim - 2)
    problem = _solid(
        dice, poisson, points=[{"at": here, "force": force}, {"at": there, "force": -force}]
    )
    plain = PlainProblem(elastic_form(dice, poisson), {}, 0 * force, {}, ties=_mean_motions)
    plain.nodal_forces = lambda v: (_at(v, here, force) - _at(v, there, force)).toarray()[0]
    return Case(f"{dice.name}, ν {poisson}", problem, plain, lambda x: 0 * x[:dim])


def sliding_solid(dice):
    dim, poisson = dice.domain.dim, _poisson(dice)
    source, (slips, ties) = _body_force(dice), _smooth_sides(dice)
    problem = _solid(dice, poisson, source=source, boundary={"left": gm.Dirichlet(0)} | slips)
    plain = PlainProblem(
        elastic_form(dice, poisson), {"left": np.zeros(dim)}, source, {}, ties=ties
    )
    return Case(f"{dice.name}, ν {poisson}", problem, plain, lambda x: 0 * x[:dim])


def sliding_flow(dice):
    dim, (slips, ties) = dice.domain.dim, _smooth_sides(dice)
    fixed = dict.fromkeys(["top"] + ["holes"] * dice.has_holes(), np.zeros(dim))
    boundary = {name: gm.Dirichlet(0) for name in fixed} | {"left": gm.Pressure(dice.stress)}
    problem = gm.Stokes(dice.posed_on, viscosity=dice.material, boundary=boundary | slips)
    push = {"left": dice.stress * dice.axes[0]}
    form = viscous_form(dice, problem)
    plain = PlainProblem(form, fixed, np.zeros(dim), push, dice.coefficient, ties=ties)
    return Case(dice.name, problem, plain, lambda x: 0 * x[:dim])


def periodic(dice):
    """Any of the three physics, held at the holes or at the bottom."""
    dim, physics = dice.domain.dim, dice.random.choice(["heat", "solid", "flow"])
    held = "holes" if physics == "flow" or dice.chance(0.3) else "bottom"
    pairs = SIDES[:dim] if held == "holes" else SIDES[:dim:2]
    shape = () if physics == "heat" else (dim,)
    level, source = np.full(shape, min(dice.level, 300.0)), _body_force(dice, shape)
    boundary = {low: gm.Periodic(high) for low, high in pairs} | {held: gm.Dirichlet(level)}
    loads = {"source": source, "boundary": boundary}
    if physics == "heat":
        problem = gm.Laplace(dice.posed_on, conductivity=dice.material, **loads)
        form = _conduction(dice)
    elif physics == "solid":
        problem, form = (
            _solid(dice, poisson := _poisson(dice), **loads),
            elastic_form(dice, poisson),
        )
    else:
        problem = gm.Stokes(dice.posed_on, viscosity=dice.material, **loads)
        form = viscous_form(dice, problem)
    viscosity = dice.coefficient if physics == "flow" else None
    plain = PlainProblem(form, {held: 0 * level}, source, {}, viscosity)
    plain.ties = lambda space: sparse.vstack([_joined(dice, space, *pair) for pair in pairs])
    name = f"{dice.name}, {physics}, held at {held}, offset {level}"
    return Case(name, problem, plain, lambda x: np.multiply.outer(level, 1 + 0 * x[0]))


def _conduction(dice):
    dx = ufl.dx(dice.domain.mesh)
    return lambda u, v: dice.coefficient * ufl.dot(ufl.grad(u), ufl.grad(v)) * dx


def _solid(dice, poisson, **loads):
    return gm.Elasticity(dice.posed_on, young=dice.material, poisson=poisson, **loads)


def _poisson(dice):
    return dice.random.choice([0, 0.3, 0.3, 0.49])


def _body_force(dice, shape=None):
    shape = (dice.domain.dim,) if shape is None else shape
    return dice.varied(dice.random.normal(size=shape) * dice.stress / dice.length)


def _two_nodes(dice):
    """Off the left side, and with no twin across a contact."""
    x = dice.domain.mesh.geometry.x[:, : dice.domain.dim]
    is_single = KDTree(x).query(x, 2)[0][:, 1] > 1e-9 * dice.length
    is_inside = x[:, 0] > dice.domain.box[0, 0] + 0.1 * np.ptp(x[:, 0])
    return dice.random.choice(x[is_single & is_inside], 2, replace=False)


def _points(space):
    return space.tabulate_dof_coordinates()[:, : space.mesh.topology.dim]


def _rows(space, nodes, vector):
    """For each node, the product of its value and a vector."""
    count = space.dofmap.index_map.size_local
    return sparse.kron(sparse.eye_array(count, format="csr")[nodes], [np.ravel(vector)], "csr")


def _at(space, point, vector):
    return _rows(space, [KDTree(_points(space)).query(point)[1]], vector)


def _nodes(dice, space, side):
    return fem.locate_dofs_topological(space, dice.domain.dim - 1, dice.domain.facets(side))


def _mean_motions(space):
    x, dim = _points(space), space.mesh.topology.dim
    volumes = fem.assemble_vector(fem.form(ufl.TestFunction(space)[0] * ufl.dx)).array[::dim]
    arms, units = (x - x.mean(axis=0)) / np.ptp(x), np.eye(dim)
    spins = [np.outer(units[i], units[j]) for i in range(dim) for j in range(i)]
    motions = [0 * x + one for one in units] + [arms @ (spin - spin.T) for spin in spins]
    return sparse.csr_array([(one * volumes[:, None]).ravel() for one in motions])


def _smooth_sides(dice):
    """The conditions on the bottom and the back, and their rows."""
    normals = {SIDES[axis][0]: dice.axes[axis] for axis in range(1, dice.domain.dim)}

    def ties(space):
        return sparse.vstack([_rows(space, _nodes(dice, space, n), v) for n, v in normals.items()])

    return dict.fromkeys(normals, gm.Slip()), ties


def _joined(dice, space, low, high):
    x, (lows, highs) = _points(space), (_nodes(dice, space, side) for side in (low, high))
    shift = x[highs].mean(axis=0) - x[lows].mean(axis=0)
    highs = highs[KDTree(x[highs]).query(x[lows] + shift)[1]]
    units = np.eye(space.dofmap.bs)
    return sparse.vstack([_rows(space, lows, one) - _rows(space, highs, one) for one in units])


CONDITIONS = [
    *(
        (pose, dice)
        for pose in (convection, pinned, free)
        for dice in (Dice, TiledDice, TensorDice)
    ),
    *((pose, dice) for pose in (sliding_solid, sliding_flow) for dice in (TurnedDice, TiledDice)),
    *[(periodic, PeriodicDice), (periodic, PeriodicTiledDice)] * 3,
]
