"""The package's structure and its promises."""

import ast
import inspect
import io
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import typer
from helpers import ROOT

import mbcpp
from mbcpp.app.cli import app

LAYERS = [
    ["base", "integer", "plots"],
    ["model"],
    ["assignment", "bounds", "estimators", "waveform"],
    ["search", "multipath"],
    ["engine"],
    ["positioning"],
    ["calibration", "tracking"],
    ["files", "sweeps"],
    ["curves"],
    ["results", "planning", "datasets"],
    ["app"],
]


def test_imports_run_one_way():
    layer, graph = {name: k for k, names in enumerate(LAYERS) for name in names}, {}
    for path in (ROOT / "mbcpp").glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and (node.level == 2 or (node.module or "").startswith("mbcpp.")):
                target = node.module.removeprefix("mbcpp.").split(".")[0]
                assert layer[target] <= layer[path.parent.name], f"{path} imports {target}"
                graph.setdefault(path.parent.name, set()).update({target} - {path.parent.name})
    assert len(list(TopologicalSorter(graph).static_order())) == len(layer)
    assert "estimators" not in graph["waveform"]


def test_the_papers_folders_hold_no_compiled_code():
    pages = list((ROOT / "nbs").glob("[2-5]_*/*.ipynb"))
    assert len(pages) > 15 and not [
        page.name for page in pages if re.search("@compiled|import numba", page.read_text())
    ]


def test_using_the_core_loads_no_heavy_extras():
    script = "import sys, mbcpp; mbcpp.locate, mbcpp.error_bounds, mbcpp.measure, mbcpp.sweep; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    heavy = {"matplotlib", "ipywidgets", "pyproj", "h5py", "pooch", "dask", "distributed", "nbdev", "fastcore"}
    assert "numba" in loaded and not heavy & set(loaded)


def public_interface():
    """One line for each public name, argument, field, command and flag."""
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"mbcpp {name} {flag}" for p in command.params for flag in [*p.opts, *p.secondary_opts])
    for module in (mbcpp, mbcpp.integer, mbcpp.datasets):
        for name in sorted(set(module.__all__) - {"integer", "datasets"}):
            thing, full = getattr(module, name), f"{module.__name__}.{name}"
            members = {full: thing} if not inspect.isclass(thing) or not issubclass(thing, BaseException) else {}
            yield full
            if members and inspect.isclass(thing):
                attributes = [
                    a for a in [*getattr(thing, "__dataclass_fields__", []), *vars(thing)] if not a.startswith("_")
                ]
                yield from (f"{full}.{a}" for a in dict.fromkeys(attributes))
                members |= {f"{full}.{a}": getattr(thing, a) for a in attributes if callable(getattr(thing, a, None))}
                if name not in (
                    "Band",
                    "Scenario",
                    "Measurements",
                    "Channels",
                    "Impairments",
                    "ErrorModel",
                    "Tracker",
                ):  # users do not make results
                    del members[full]
            for label, function in members.items():
                for place, p in enumerate(inspect.signature(function).parameters.values()):
                    yield f"{label}({p.name}{f' at {place}' if p.kind is p.POSITIONAL_OR_KEYWORD else ''})"


def test_the_released_interface_is_still_there():
    assert set((ROOT / "tests" / "stored" / "interface.txt").read_text().splitlines()) <= set(public_interface())


def test_the_readme_example(capsys):
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], {})
    printed = capsys.readouterr().out.strip().splitlines()
    assert printed and all(line in (ROOT / "README.md").read_text() for line in printed)


def test_the_examples_of_the_api_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "nbs" / "guide" / "api.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert (tmp_path / "fig5.svg").exists()
    documented = set(re.findall(r"^\.\. auto\w+:: (?:mbcpp\.)?(\w+)", page, re.MULTILINE))
    assert documented == set(mbcpp.__all__)


def test_the_table_of_equations_names_real_things():
    table = (ROOT / "nbs" / "guide" / "paper_map.md").read_text()
    pairs = re.findall(r"\| `([\w.]+)` \| \[.*?\]\((.*?)\)", table)
    assert len(pairs) > 25
    for name, page in pairs:
        assert re.search(rf"(def|class) {name.split('.')[-1]}\b", (ROOT / "nbs" / "guide" / page).read_text()), name


def test_the_examples_of_the_formats_page_are_read():
    page = (ROOT / "nbs" / "guide" / "formats.md").read_text()
    tables = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    assert [len(mbcpp.read_measurements(io.StringIO(text), phase_sign=1)) for text in tables] == [1, 2]
    scenario = mbcpp.read_scenario(io.StringIO(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]))
    assert scenario.bands[0] == mbcpp.Band(12e9) and scenario.bands[1].n_subcarriers == 3276
