"""The package's layers and its public surface."""

import ast

import pytest

import mosaik_consensus_ed
from tests.helpers.paths import ROOT

LAYERS = (
    "model",
    "problem",
    "agents",
    "protocols",
    "algorithms",
    "runtimes",
    "inputs",
    "powerflow",
    "central",
    "results",
    "operation",
    "simulators",
    "study",
    "report",
)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    forbidden = set(LAYERS[LAYERS.index(layer) + 1 :])
    if LAYERS.index(layer) <= LAYERS.index("runtimes"):
        forbidden |= {"mosaik", "mosaik_api_v3", "pandapower", "pandas"}
    files = list((ROOT / "mosaik_consensus_ed" / layer).rglob("*.py"))
    assert files
    for file in files:
        depth = len(file.relative_to(ROOT).parts) - 1
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert not {alias.name.split(".")[0] for alias in node.names} & forbidden, file
            elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
                assert node.module.split(".")[0] not in forbidden, file


def test_every_public_name_loads():
    for name in mosaik_consensus_ed.__all__:
        assert getattr(mosaik_consensus_ed, name).__name__.rpartition(".")[2] == name


def stumbles_in(tree):
    """The line of each statement that packs several assignments, and of each class in no words."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign):
            is_packed = isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)
            if is_packed or len(node.targets) > 1:
                yield node.lineno
        if isinstance(node, ast.Module | ast.ClassDef) and not ast.get_docstring(node):
            yield getattr(node, "lineno", 1)


def test_each_statement_assigns_one_thing_and_each_class_says_what_it_is():
    assert list(stumbles_in(ast.parse("class A:\n a, b = 1, 2\n c = d = 3"))) == [1, 1, 2, 3]
    stumbles = [
        f"{file}:{line}"
        for file in (ROOT / "mosaik_consensus_ed").rglob("*.py")
        for line in stumbles_in(ast.parse(file.read_text("utf-8")))
    ]
    assert stumbles == []
