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
