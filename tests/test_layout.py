"""The shape of the package: no files import each other in a circle, and one name is one class."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import bayesinsp


def test_no_files_import_each_other_in_a_circle():
    graph = grimp.build_graph("bayesinsp", cache_dir=None)  # with those in functions and for types
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # its CycleError lists the circle
    assert order.index("bayesinsp.study.runner") < order.index("bayesinsp.study.study")


def test_no_class_name_is_defined_twice():
    places = defaultdict(list)
    for path in Path(bayesinsp.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                places[node.name].append(f"{path}:{node.lineno}")
    assert "Study" in places
    assert {name: found for name, found in places.items() if len(found) > 1} == {}
