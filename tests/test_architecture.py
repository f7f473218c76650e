"""Imports point one way, and the general parts know nothing of electricity."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import trilevel

PACKAGE = Path(trilevel.__file__).parent
LAYERS = [
    {"about", "arguments", "factoring", "faults"},
    {"case", "policy"},
    {"lcp", "mip"},
    {"io", "market"},
    {"problem", "workers"},
    {"methods"},
    {"dispatch"},
    {"running"},
    {"api"},
    {"benchmark", "calibration"},
    {"plot"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
MODULES = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))


def imports_of(module):
    names = []
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


def parts_imported_by(module):
    return {name.split(".")[1] for name in imports_of(module) if name.startswith("trilevel.")}


def test_each_part_imports_only_those_below_it():
    upward = [
        (module, other)
        for module in MODULES
        for part in [module.split("/")[0].removesuffix(".py")]
        for other in parts_imported_by(module) - {part}
        if RANK[other] >= RANK[part]
    ]
    assert not upward


@pytest.mark.parametrize("prefix", ["lcp", "mip", "problem"])
def test_the_general_parts_import_no_economics(prefix):
    modules = [module for module in MODULES if module.startswith(prefix)]
    assert modules
    assert not {"case", "market"} & set().union(*map(parts_imported_by, modules))


def test_no_module_imports_itself_through_others():
    def dotted(module):
        return "trilevel." + module.removesuffix(".py").removesuffix("/__init__").replace("/", ".")

    known = set(map(dotted, MODULES))
    graph = {}
    for module in MODULES:
        # `from a import b` needs the module a.b if there is one, and otherwise a.
        needed = {name if name in known else name.rpartition(".")[0] for name in imports_of(module)}
        graph[dotted(module)] = needed & known
    TopologicalSorter(graph).prepare()


def test_no_two_classes_share_a_name():
    trees = (ast.parse((PACKAGE / module).read_text(encoding="utf-8")) for module in MODULES)
    names = Counter(x.name for tree in trees for x in ast.walk(tree) if isinstance(x, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
