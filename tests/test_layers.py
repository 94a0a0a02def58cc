"""Imports follow the data: a layer may import only itself and those before it."""

import ast
import re
from graphlib import CycleError, TopologicalSorter

import pytest

from gaborcl._location import PACKAGE, ROOT

LAYERS = [
    "_errors _types _location _progress _parallel",
    "_sphere",
    "_survey",
    "_analysis",
    "_simulation",
    "_moments",
    "_estimators",
    "_resolution",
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


def imports(source):
    """The dotted names that `source` imports, even inside a function or only for its types."""
    imported = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            imported += [f"{node.module}.{alias.name}" for alias in node.names]
    return imported


def modules():
    """The source of each module of the package, by its dotted name."""
    found = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        found[name.removesuffix(".__init__")] = path.read_text(encoding="utf-8")
    return found


def circle(sources):
    """Modules that import one another, if there are any."""

    def module_of(name):
        return name if name in sources else name.rpartition(".")[0]

    graph = {name: set(map(module_of, imports(source))) for name, source in sources.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return set(error.args[1])
    return set()


def against_the_flow(layer, source):
    """The layers that `source` imports, and that come after `layer`."""
    imported = imports(source)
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


def test_no_modules_import_one_another():
    assert not circle(modules())


def test_a_circle_would_be_seen():
    sources = {"p.a": "from p.b import f", "p.b": "from p import c", "p.c": "import os"}
    assert not circle(sources)
    assert circle(sources | {"p.c": "if TYPE_CHECKING:\n    from p.a import A"}) == set(sources)


def test_the_numerics_know_pixels_only_through_their_geometry():
    numerics = [name for name, rank in RANK.items() if 0 < rank <= RANK["_resolution"]]
    naming_healpix = [
        name
        for name, source in modules().items()
        if f"{name}.".split(".")[1] in numerics
        and re.search(r"(?<![A-Za-z])nside|Healpix\b", source)
    ]
    # A disc of CAR pixels has a stand-in on HEALPix ones.
    assert sorted(naming_healpix) == ["gaborcl._sphere.car", "gaborcl._sphere.healpix"]


def test_one_module_knows_the_inside_of_snakemake():
    def looks_inside(source):
        return re.search(r"(import|from) snakemake|(?<![.\w])(self\._)?workflow\.\w", source)

    assert [name for name, source in modules().items() if looks_inside(source)] == [
        "gaborcl._workflow.engine"
    ]
    assert not [path for path in ROOT.glob("workflow/*/*.smk") if looks_inside(path.read_text())]
