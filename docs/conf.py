"""Sphinx's settings. The source is the whole clone, so links are the same as in the files."""

from importlib.metadata import version as installed

project, release = "wgpfr_bayes", installed("wgpfr-bayes")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "models/*.md", "notebooks/*.ipynb"]
html_theme, html_title = "furo", project
html_extra_path = ["front"]  # the page that opens the site
html_show_copyright = html_copy_source = False
myst_heading_anchors = 3
nb_execution_mode = "off"
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
