"""Draw the pictures of the README and of docs/pictures.md: python docs/figures/draw.py"""

from pathlib import Path

from PIL import Image

import gmsfem_dolfinx as gm

HERE = Path(__file__).parent

box = [(0, 0), (3, 1)]
holes = gm.random_packing(
    [(0.15, 0), (2.85, 1)], porosity=0.72, radius=(0.035, 0.11), gap=0.03, seed=2
)
domain = gm.perforated_box(box, holes, mesh_size=0.018, coarse_grid=(15, 5))
wall, inlet = gm.Dirichlet((0, 0)), gm.Pressure(1000)
flow = gm.Stokes(domain, boundary={"holes": wall, "bottom": wall, "top": wall, "left": inlet})
basis = gm.offline(flow)

basis.solve().plot(HERE / "flow.png")
basis.plot(HERE / "blocks.png")
basis.plot_modes(HERE / "modes.png")

# The plate of cases/plate.toml.
cell = gm.perforated_box([(0, 0), (5, 5)], [(0, 0, 1.5)], mesh_size=0.12, periodic=True)
sheet = gm.tiled({"o": cell}, HERE.parents[1] / "cases" / "plate-layout.txt")
pulled = {"left": gm.Dirichlet((0, 0)), "right": gm.Traction((20, 0))}
plate = gm.Elasticity(sheet, young=210e3, poisson=0.3, plane="stress", boundary=pulled)
gm.offline(plate).solve().plot(HERE / "plate.png", "von_mises")

if domain.comm.rank == 0:
    for name in ("flow", "blocks", "modes"):
        # A palette makes the file a third of the size.
        image = Image.open(HERE / f"{name}.png").convert("RGB")
        image.quantize(256, Image.Quantize.MAXCOVERAGE).save(HERE / f"{name}.png", optimize=True)
