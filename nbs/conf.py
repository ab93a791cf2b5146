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


Cell = dict[str, Any]
_DIRECTIVE = re.compile(r"^#\|.*\n?", re.MULTILINE)
_IMPORTS = re.compile(r"((import .*|from .* import (\([^)]*\)|.*))?\n)+")
_FIRST_PLOTTING_LINE = re.compile(r"^(figure|_), .*= panels\(", re.MULTILINE)
_PLOTS = re.compile(r"\bpanels\(|\bax: Axes\b")
_FEW_IMPORTS = 4  # lines. So few take no more room than the button that would hide them


def _part(cell: Cell, source: str, *, is_last: bool, folded_as: str = "") -> Cell:
    """A part of a code cell. The last one has its outputs."""
    metadata = {}
    if folded_as:
        prompts = {"code_prompt_show": f"Show the {folded_as}", "code_prompt_hide": f"Hide the {folded_as}"}
        metadata = {"tags": ["hide-input"], "mystnb": prompts}
    part = cell | {"source": source.strip("\n"), "metadata": metadata}
    return part if is_last else part | {"id": f"{cell['id']}-{len(source)}", "outputs": []}


def _for_reading(cell: Cell) -> list[Cell]:
    """The cell without nbdev's `#|` lines, and with its imports and its plotting code folded."""
    written = "".join(cell["source"])
    source = _DIRECTIVE.sub("", written).strip("\n")
    if cell["cell_type"] != "code" or cell["metadata"].get("tags"):
        return [cell | {"source": source}]
    is_exported = "#| export" in written
    imports = _IMPORTS.match(f"{source}\n")
    plotting = _FIRST_PLOTTING_LINE.search(source)
    start = imports.end() if imports and is_exported and imports[0].count("\n") > _FEW_IMPORTS else 0
    end = len(source)
    if plotting and "mbcpp." not in source[plotting.start() :]:  # a call of the package stays in sight
        end = plotting.start()
    if is_exported and _PLOTS.search(source):
        end = start
    texts = [(source[:start], "imports"), (source[start:end], ""), (source[end:], "plotting code")]
    texts = [(text, folded_as) for text, folded_as in texts if text.strip()]
    return [_part(cell, text, is_last=text is texts[-1][0], folded_as=folded_as) for text, folded_as in texts]


def _prepare_notebook(app: Any, name: str, source: list[str]) -> None:
    if str(app.env.doc2path(name)).endswith(".ipynb"):
        notebook = json.loads(source[0])
        notebook["cells"] = [part for cell in notebook["cells"] for part in _for_reading(cell) if part["source"]]
        notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "python"}
        source[0] = json.dumps(notebook)


def setup(app: Any) -> None:
    app.connect("source-read", _prepare_notebook)
