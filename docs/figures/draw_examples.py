"""Draw the pictures of the guides and the gallery, by running the code that they show.

python docs/figures/draw_examples.py [NAME]...   # the stems of pages or demos; by default all
"""

import re
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from typing import Any

from PIL import Image

import gmsfem_dolfinx as gm

FIGURES = Path(__file__).resolve().parent
DOCS = FIGURES.parent
PAGES = [DOCS / "tutorial.md", *sorted(DOCS.glob("guides/*.md"))]
DEMOS = sorted(DOCS.parent.glob("demos/*.py"))


def draw_page(page: Path) -> None:
    """A page shows figures/guides/NAME.png, and its code writes NAME.png."""
    text = page.read_text()
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL))
    subprocess.run([sys.executable, "-c", code], check=True)
    for name in re.findall(r"figures/guides/([\w-]+\.png)", text):
        shrink(Path(name), FIGURES / "guides" / name, width=1100)


def draw_demo(demo: Path) -> None:
    """The picture is of the last result that the demo's ``main`` gives a name."""
    kinds = gm.FineSolution | gm.TiledSolution | gm.Upscaled
    variables = variables_of(runpy.run_path(str(demo))["main"])
    result = [value for value in variables if isinstance(value, kinds)][-1]
    if isinstance(result, gm.Upscaled) and isinstance(result.solutions[0], gm.Solution):
        result = result.solutions[0]
    if isinstance(getattr(result, "problem", None), gm.Elasticity):
        picture = result.plot("picture.png", "von_mises")
    else:
        picture = result.plot("picture.png")
    shrink(picture, FIGURES / "gallery" / f"{demo.stem}.png", width=720)


def variables_of(function: Callable[[], Any]) -> list[Any]:
    """Call a function and return its local variables, since the demos return only numbers."""
    variables: list[Any] = []

    def keep(frame: Any, event: str, _: Any) -> None:
        if event == "return" and frame.f_code is function.__code__:
            variables.extend(frame.f_locals.values())

    sys.setprofile(keep)
    try:
        function()
    finally:
        sys.setprofile(None)
    return variables


def shrink(source: Path, target: Path, width: int) -> None:
    """A palette makes the file a third of the size."""
    image = Image.open(source).convert("RGB")
    image.thumbnail((width, 2 * width // 3), Image.Resampling.LANCZOS)
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def main(names: list[str]) -> None:
    if unknown := set(names) - {path.stem for path in PAGES + DEMOS}:
        sys.exit(f"no page or demo is called {', '.join(sorted(unknown))}")
    for path in PAGES + DEMOS:
        if not names or path.stem in names:
            print(f"== {path.name}", flush=True)
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                (draw_page if path in PAGES else draw_demo)(path)


if __name__ == "__main__":
    main(sys.argv[1:])
