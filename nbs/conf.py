"""Settings of the book. It shows the outputs that are stored in the notebooks, and runs none of them."""

import json
import re
from typing import Any

import mbcpp

project, release, copyright = "mbcpp", mbcpp.__version__, "The mbcpp developers. MIT licence"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "contents"
exclude_patterns = ["**/.ipynb_checkpoints", ".ipynb_checkpoints"]
html_theme, html_title = "furo", "mbcpp"
html_static_path, html_css_files, html_copy_source = ["_static"], ["book.css"], False
default_role = "code"

nb_execution_mode = "off"
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order, autodoc_typehints = "bysource", "none"
autodoc_default_options = {"members": True, "undoc-members": True}


def _hide_directives(app: Any, name: str, source: list[str]) -> None:
    """nbdev's `#|` lines mean nothing to a reader."""
    if str(app.env.doc2path(name)).endswith(".ipynb"):
        notebook = json.loads(source[0])
        for cell in notebook["cells"]:
            cell["source"] = re.sub(r"^#\|.*\n?", "", "".join(cell["source"]), flags=re.MULTILINE).strip("\n")
        notebook["cells"] = [cell for cell in notebook["cells"] if cell["source"]]
        notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "python"}
        source[0] = json.dumps(notebook)


def setup(app: Any) -> None:
    app.connect("source-read", _hide_directives)
