"""Imports run one way."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from support import ROOT

LAYERS = [
    "core", "migration", "compiled", "families", "latent", "prediction", "design", "results",
    "checks", "methods", "base", "estimators", "plotting",
]  # fmt: skip
# These take arrays. So does each method, but for the assembly of its `Fit`.
NUMERICAL = {"compiled", "families", "latent", "prediction", "methods"}
TABLE_LIBRARIES = {"pandas", "sklearn", "polars", "pyarrow", "narwhals", "formulaic"}


def imported(source, package):
    """The dotted name of everything that the source imports, in whichever form."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def forbidden(source, package, stem=""):
    rank = LAYERS.index(layer := package.split(".")[1])
    allowed = {*LAYERS[: rank + 1], *(["_priors"] if rank > LAYERS.index("design") else [])}
    numerical = layer in NUMERICAL and stem != "fit"
    for name in imported(source, package):
        top, _, rest = name.partition(".")
        upward = top == "skmixed" and rest.partition(".")[0] not in allowed
        if upward or (numerical and top in TABLE_LIBRARIES):
            yield name


def test_every_folder_is_a_layer():
    folders = {path.parent.name for path in (ROOT / "skmixed").glob("*/__init__.py")}
    assert folders == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it_and_numerics_know_no_tables(layer):
    for path in (ROOT / "skmixed" / layer).rglob("*.py"):
        package = ".".join(path.parent.relative_to(ROOT).parts)
        assert not list(forbidden(path.read_text(encoding="utf-8"), package, path.stem)), path


@pytest.mark.parametrize(
    "line",
    [
        "import numpy, pandas",
        "from sklearn.base import clone",
        "import skmixed",
        "import skmixed.design.table as table",
        "from skmixed import design",
        "from skmixed import compare",
        "from skmixed.results.compare import compare",
        "from ..design import table",
        "from .. import estimators",
        "def late():\n    from skmixed.base.model import MixedModel",
    ],
)
def test_a_planted_import_is_caught(line):
    assert list(forbidden(line, "skmixed.latent"))


def test_estimators_holds_one_public_class_a_file():
    import skmixed

    homes = {home for home in skmixed._HOMES.values() if home.startswith("estimators.")}
    files = {f"estimators.{path.stem}" for path in (ROOT / "skmixed/estimators").glob("[!_]*.py")}
    assert files == homes


def test_a_step_without_reference_counts_returns_no_array():
    """Its caller would release a reference that nothing took. numba refuses only allocation."""
    steps = [
        node
        for path in (ROOT / "skmixed").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.FunctionDef)
        and {"step", "summing_step"} & set(map(ast.unparse, node.decorator_list))
    ]
    assert len(steps) > 50
    for node in steps:
        names = {part.id for part in ast.walk(node.returns) if isinstance(part, ast.Name)}
        assert names <= {"Any", "bool", "float", "int", "tuple"}, node.name


def test_no_modules_import_one_another_in_a_circle():
    """Imports for type checking alone do not run, and do not count."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "skmixed").rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        tree, package = (
            ast.parse(path.read_text("utf-8")),
            ".".join(path.parent.relative_to(ROOT).parts),
        )
        tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
        names = set(imported(ast.unparse(tree), package))
        graph[module] = {n if n in paths else n.rpartition(".")[0] for n in names} & paths.keys()
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths) > 100
