"""Draw the glossary's sketch: python docs/figures/draw_words.py"""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

import gmsfem_dolfinx as gm

figure = Figure(figsize=(7, 3.9), layout="constrained")
axes = figure.subplots()
axes.set(xlim=(-0.05, 7.6), ylim=(-0.05, 4.05), aspect="equal")
axes.set_axis_off()

axes.add_patch(Rectangle((0, 0), 6, 4, color="0.88"))
axes.add_patch(Rectangle((3, 1), 2, 2, color="lightskyblue"))
axes.add_patch(Rectangle((5, 3), 1, 1, color="orange"))
axes.vlines(range(1, 6), 0, 4, color="0.2", linewidth=1.2)
axes.hlines(range(1, 4), 0, 6, color="0.2", linewidth=1.2)
for x, y, radius in gm.random_packing([(0, 0), (6, 4)], porosity=0.78, radius=(0.1, 0.22), seed=2):
    axes.add_patch(Circle((x, y), radius, color="white", zorder=3))
axes.plot(4, 2, "o", color="navy", zorder=4)

labels = {"a block": (5.9, 3.5), "a neighborhood": (4.9, 2.5), "its vertex": (4, 2)}
for text, (x, y) in (labels | {"the skeleton": (5.9, 1)}).items():
    arrow = {"arrowstyle": "->", "color": "firebrick"}
    axes.annotate(text, (x, y), (6.25, y - 0.3), arrowprops=arrow, va="center", zorder=5)
figure.savefig(Path(__file__).with_name("words.png"), dpi=110)
