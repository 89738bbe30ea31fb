"""Sphinx settings. `make docs` builds the manual into build/docs."""

project = "skmixed"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_show_copyright = False
