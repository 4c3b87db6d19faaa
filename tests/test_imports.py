"""Imports go one way, those inside functions and under TYPE_CHECKING included."""

import ast
import graphlib
import re
from collections import Counter
from importlib.util import resolve_name

import pytest

from .helpers import ROOT

STAGES = """_data _reading _model _likelihood _optimise _inference _analyses _rendering _simulation
_api _cli"""


def imports(sources):
    """From each module's name to those of `sources` that it imports."""
    graph = {}
    for module, source in sources.items():
        named = set()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name(
                    "." * node.level + (node.module or ""), module.rpartition(".")[0]
                )
                inside = {f"{base}.{alias.name}" for alias in node.names}
                named |= {name if name in sources else base for name in inside}
        graph[module] = {x for name in named for x in (name, f"{name}.__init__") if x in sources}
    return graph


GRAPH = imports(
    {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
        for folder in ("fastms", "kernels")
        for path in (ROOT / folder).rglob("*.py")
    }
)


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(GRAPH) > 50


def test_a_circle_inside_a_function_would_be_found():
    graph = imports({"x.a": "from . import b", "x.b": "def f():\n    from .a import g"})
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()


def test_a_stage_imports_only_from_those_before_it():
    order = {name: i for i, name in enumerate([*STAGES.split(), "__init__", "__main__"])}

    def stage(module):
        package, name = module.split(".")[:2]
        return -2 if "kernels" in (package, name) else order.get(name, -1)

    assert {x.name for x in (ROOT / "fastms").glob("_[a-z]*") if x.is_dir()} == set(STAGES.split())
    assert [(x, y) for x, used in GRAPH.items() for y in used if stage(y) > stage(x)] == []


def test_only_the_public_functions_and_the_commands_import_the_reader():
    readers = {x for x, used in GRAPH.items() if any("._reading." in y for y in used)}
    assert {x.split(".")[1] for x in readers} == {"_reading", "_api", "_cli"}


def test_no_folder_has_more_than_twenty_files():
    folders = Counter(name.rpartition(".")[0] for name in GRAPH if "__init__" not in name)
    assert max(folders.values()) <= 20, folders.most_common(3)


def test_numba_is_imported_in_one_folder():
    paths = [*(ROOT / "fastms").rglob("*.py"), *(ROOT / "kernels").rglob("*.py")]
    imports_it = re.compile(r"^ *(from|import) (numba|llvmlite)\b", re.MULTILINE)
    users = {x.parent for x in paths if imports_it.search(x.read_text(encoding="utf-8"))}
    assert users == {ROOT / "kernels" / "runtime"}


def reaches_into_others(source):
    """The underscore attributes that it takes from anything but `self`, bar those it defines."""
    tree = ast.parse(source)
    own = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
    own |= {getattr(node, "id", None) for node in ast.walk(tree)}
    of_libraries = {"_replace", "_asdict", "_fields", "_exit", "_meta"}
    return [
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and re.fullmatch(r"_[a-z]\w*", node.attr)
        and getattr(node.value, "id", None) != "self"
        and node.attr not in own | of_libraries
    ]


def test_no_module_reaches_for_the_underscore_names_of_another():
    assert reaches_into_others("fit._intervals.settings") == ["_intervals"]
    found = {
        path.name: reaches_into_others(path.read_text(encoding="utf-8"))
        for path in (ROOT / "fastms").rglob("*.py")
    }
    assert {name: names for name, names in found.items() if names} == {}
