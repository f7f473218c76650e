"""Imports point one way, and the general parts know nothing of electricity."""

import ast
from pathlib import Path

import pytest

import trilevel

PACKAGE = Path(trilevel.__file__).parent
LAYERS = [
    {"about", "arguments", "faults"},
    {"case", "policy"},
    {"lcp", "mip"},
    {"io", "market"},
    {"problem", "workers"},
    {"methods"},
    {"dispatch"},
    {"running"},
    {"api"},
    {"benchmark"},
    {"plot"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
MODULES = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))


def parts_imported_by(module):
    names = []
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("trilevel.")}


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
