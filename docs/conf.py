import gsvdlib

project = "gsvdlib"
author = "the gsvdlib contributors"
copyright = author
release = gsvdlib.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "literal"
myst_heading_anchors = 2
autodoc_typehints = "none"
autosummary_filename_map = {
    "gsvdlib.GSVD": "gsvdlib.GSVD-class",
    "gsvdlib.CSD": "gsvdlib.CSD-class",
    "gsvdlib.Picard": "gsvdlib.Picard-class",
    "gsvdlib.peer.Fit": "gsvdlib.peer.Fit-class",
}
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"gsvdlib {release}"
html_show_sourcelink = False
# Without these sidebars, lines of code and the wide tables fit.
html_theme_options = {"secondary_sidebar_items": []}
html_sidebars = {page: [] for page in ("examples", "performance", "contributing")}
