"""Sphinx's settings. The source is the whole clone, so links are the same as in the files."""

import re
from importlib.metadata import version as installed
from typing import Any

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


def as_plain_text(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Docstrings use | and * as in maths. Only code and an argument such as *names keep theirs."""
    kept = r"(`[^`]*`|^\s*\*+\w+:)|([*|])"
    lines[:] = [re.sub(kept, lambda found: found[1] or "\\" + found[2], line) for line in lines]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", as_plain_text, priority=400)
