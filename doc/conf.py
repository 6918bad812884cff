"""Sphinx settings. The build reads the installed hgmatch, and nothing from the network."""

import hgmatch

project = "hgmatch"
release = hgmatch.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]

add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_title = f"hgmatch {release}"
html_show_copyright = False
html_theme_options = {
    "description": "Which point in one set is which point in another",
    "page_width": "1150px",
    "sidebar_width": "240px",
}
