import os
from importlib.metadata import version as installed

project = "fdrsafe"
author = "fdrsafe developers"
copyright = f"2026, {author}"
release = version = installed("fdrsafe")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "literal"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_rtype = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True
# A page would keep every state of a progress bar. Warnings still reach it.
os.environ["TQDM_MININTERVAL"] = "3600"

html_theme = "sphinx_book_theme"
html_title = "fdrsafe"
