"""Sphinx's settings for `make docs`. The pages are plain Markdown; sphinx/ makes a site of them."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "sphinx"))

project = html_title = "gmsfem-dolfinx"
release = metadata.version(project)

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "site_contents",
    "site_pages",
    "site_reference",
]
myst_heading_anchors = 3  # The same anchors as on a forge.
smartquotes_action = "D"  # Dashes only: docstrings quote values that users copy.
myst_enable_extensions = ["colon_fence"]

autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
add_module_names = False
napoleon_use_ivar = True
python_maximum_signature_line_length = 110
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["sphinx/site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_search_summary = False  # A browser cannot fetch them from files.
html_show_copyright = False
