"""Sphinx settings. Build with ``sphinx-build -W doc doc/_build``."""

import sklarma

project = "sklarma"
author = "The sklarma developers"
release = version = sklarma.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"sklarma {release}"
html_show_copyright = False
