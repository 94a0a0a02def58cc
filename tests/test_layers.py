"""Imports follow the data: a layer may import only itself and those before it."""

import ast

import pytest

from gaborcl._location import PACKAGE

LAYERS = [
    "_errors _types _location _progress",
    "_sphere",
    "_survey",
    "_simulation",
    "_moments",
    "_estimators",
    "_io",
    "_config",
    "_experiment",
    "_figures",
    "_api __init__ cobaya",
    "_workflow",
    "_launch _cli",
    "_paper",
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}


def against_the_flow(layer, source):
    """The layers that `source` imports, even inside a function, and that come after `layer`."""
    imported = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            imported += [f"{node.module}.{alias.name}" for alias in node.names]
    ours = [f"{name}.".split(".")[1] for name in imported if name.split(".")[0] == "gaborcl"]
    return {name for name in ours if RANK.get(name, RANK["__init__"]) > RANK[layer]}


def test_no_import_runs_against_the_flow():
    found = {}
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if wrong := against_the_flow(layer, path.read_text(encoding="utf-8")):
            found[str(path.relative_to(PACKAGE))] = wrong
    assert not found


@pytest.mark.parametrize(
    "source",
    [
        "import gaborcl._io.store",
        "from gaborcl import _io",
        "from gaborcl import Bins",
        "def late():\n    from gaborcl._config.schema import Config",
    ],
)
def test_such_an_import_would_be_seen(source):
    assert against_the_flow("_survey", source)
    assert not against_the_flow("_workflow", source)
