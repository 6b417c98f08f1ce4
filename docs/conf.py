"""Build the manual with ``sphinx-build -W docs build/manual``, after installing the docs extra.

Formulas are written in plain text, so that they read alike in ``help()``, in the source and in a
browser, and the pages load nothing from the network.
"""

import sys
from pathlib import Path

import logistic_family

sys.path.insert(0, str(Path(__file__).parent))

project = "logistic-family"
release = logistic_family.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "reference",
]

myst_heading_anchors = 3
default_role = "py:obj"
smartquotes = False  # the quotes around options are meant to be copied
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False

html_theme = "furo"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_title = project
html_show_copyright = False
