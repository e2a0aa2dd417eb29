"""The tensors of periodic cells, against laminates and published arrays."""

import gmsh
import numpy as np
import pytest
from shapes import bent

import gmsfem_dolfinx as gm


def periodic(domain, physics, **material):
    result = gm.upscale(
        domain, physics, conditions="periodic", online={"tolerance": 1e-4}, **material
    )
    assert result.converged
    return result


def cell(radius, centre=(0.5, 0.5), mesh_size=0.025):
    box = np.outer((0, 1), np.ones(len(centre)))
    return gm.perforated_box(box, [(*centre, radius)], mesh_size=mesh_size, periodic=True)


def layers(numbers):
    return gm.read_image((1 + numbers % 2).astype(np.uint8), domain_value=[1, 2])


def test_laminates():
    i, j = np.indices((48, 48))
    slanted = periodic(layers((i + j) // 12), gm.Laplace, conductivity={1: 1, 2: 10}).tensor
    assert abs(slanted) == pytest.approx(np.array([[3.659, 1.841], [1.841, 3.659]]), rel=0.06)
    upright = periodic(layers(j // 24), gm.Elasticity, young={1: 1, 2: 10}, poisson=0).tensor
    assert upright == pytest.approx(np.diag([20 / 11, 5.5, 10 / 11]), abs=1e-6)


@pytest.mark.parametrize("shape", [(12, 10), (5, 4, 6)], ids=str)
@pytest.mark.parametrize(
    ("physics", "material"),
    [(gm.Laplace, {}), (gm.Elasticity, {"young": 1, "poisson": 0.3}), (gm.Stokes, {})],
)
def test_the_tensor_does_not_depend_on_where_the_cell_is_cut(physics, material, shape):
    image = np.ones(shape, dtype=np.uint8)
    image[1:4, 1] = image[1, 1:3] = image[2, 2, ...] = 0
    whole, cut = (
        periodic(gm.read_scan(np.roll(image, -shift, (0, 1)), domain_value=1), physics, **material)
        for shift in (0, 2)
    )
    assert cut.porosity == pytest.approx(image.mean())
    assert cut.tensor == pytest.approx(whole.tensor, abs=1e-6 * whole.tensor.max())


def test_pores_that_only_the_next_cell_joins_conduct():
    stairs = np.zeros((8, 8), dtype=np.uint8)
    stairs[2, :5] = stairs[2:6, 4] = stairs[5, 4:] = stairs[2:6, 0] = 1
    stairs[2:6, 0], stairs[2:6, 7], stairs[2, 0] = 0, 1, 1
    tensors = [
        periodic(gm.read_scan(np.roll(stairs, shift, 0), domain_value=1), gm.Laplace).tensor
        for shift in (0, 4)
    ]
    assert tensors[0][0, 0] > 0.05
    assert tensors[1] == pytest.approx(tensors[0], abs=1e-7)


@pytest.mark.parametrize("centre", [(0.5, 0.5), (0.9, 0.2)])
def test_square_arrays_of_cylinders(centre):
    array = cell((0.3 / np.pi) ** 0.5, centre)
    assert periodic(array, gm.Laplace).tensor == pytest.approx(0.53758 * np.eye(2), abs=2e-3)
    permeability = periodic(array, gm.Stokes, viscosity=3).tensor
    assert 102.90 * permeability == pytest.approx(np.eye(2), abs=0.01)


def test_slots_perforated_plate():
    material = {"young": 1, "poisson": 0, "plane": "stress", "degree": 2}
    compliance = np.linalg.inv(periodic(cell(0.25), gm.Elasticity, **material).tensor)
    assert 1 / compliance[0, 0] == pytest.approx(0.6168, rel=3e-3)
    assert -compliance[0, 1] / compliance[0, 0] == pytest.approx(0.0814, abs=1e-3)
    assert 2 / compliance[2, 2] == pytest.approx(0.4177, rel=5e-3)


def test_bleyers_hexagonal_array_of_fibres():
    lattice = np.array([(1, 0, 0), (0.5, 0.75**0.5, 0)])
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) @ lattice
    gmsh.initialize()
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        points = [occ.addPoint(*corner) for corner in corners]
        lines = [occ.addLine(points[k - 1], points[k]) for k in range(4)]
        outline = [(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))]
        discs = [(2, occ.addDisk(*corner, 0.2, 0.2)) for corner in corners]
        occ.fragment(outline, occ.intersect(discs, outline, removeTool=False)[0])
        occ.synchronize()
        by_area = sorted((tag for _, tag in occ.getEntities(2)), key=lambda t: occ.getMass(2, t))
        gmsh.model.addPhysicalGroup(2, by_area[:4], name="fibre")
        gmsh.model.addPhysicalGroup(2, by_area[4:], name="matrix")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.021)
        gmsh.model.mesh.generate(2)
        domain = gm.from_gmsh(gmsh.model)
    finally:
        gmsh.finalize()
    young, poisson = {"fibre": 210e3, "matrix": 50e3}, {"fibre": 0.3, "matrix": 0.2}
    stiffness = periodic(domain, gm.Elasticity, young=young, poisson=poisson).tensor
    assert stiffness[0, 0] == pytest.approx(65_570.2, rel=5e-3)
    assert stiffness[1, 1] == pytest.approx(stiffness[0, 0], rel=1e-3)  # The array is isotropic.
    assert 2 * stiffness[2, 2] == pytest.approx(stiffness[0, 0] - stiffness[0, 1], rel=1e-3)


@pytest.mark.parametrize("counts", [(6, 6), (3, 3, 3)], ids=str)
def test_a_solid_skew_cell_conducts_as_its_material(counts):
    dim = len(counts)
    result = periodic(bent(counts, lambda x: x @ (np.eye(dim) + np.eye(dim, k=-1) / 5)), gm.Laplace)
    assert result.porosity == pytest.approx(1)
    assert result.tensor == pytest.approx(np.eye(dim), abs=1e-9)


def test_a_cell_whose_sides_do_not_match_is_refused():
    tapered = bent((4, 4), lambda x: x * np.column_stack([1 + 0 * x[:, 0], 1 + x[:, 0]]))
    with pytest.raises(gm.InputError, match="no periodic cell"):
        periodic(tapered, gm.Laplace)


def test_a_hexagon_is_a_cell_too(tmp_path):
    """A triangular array of holes conducts as Maxwell's formula says, to the sixth order."""
    (tmp_path / "hexagon.geo").write_text("""
        SetFactory("OpenCASCADE");
        For i In {1:6}
          Point(i) = {Cos(i * Pi / 3), Sin(i * Pi / 3), 0};
        EndFor
        For i In {1:6}
          Line(i) = {i, i % 6 + 1};
        EndFor
        Circle(7) = {0, 0, 0, 0.4};
        Curve Loop(1) = {1:6}; Curve Loop(2) = {7}; Plane Surface(1) = {1, 2};
    """)
    result = periodic(gm.read_mesh(tmp_path / "hexagon.geo", mesh_size=0.045), gm.Laplace)
    holes = np.pi * 0.4**2 / (1.5 * 3**0.5)
    assert result.porosity == pytest.approx(1 - holes, abs=1e-3)
    assert result.tensor == pytest.approx((1 - holes) / (1 + holes) * np.eye(2), abs=2e-3)
