"""Imports run one way."""

import ast

from support import ROOT

LAYERS = ["likelihood", "prediction", "mcmc", "spatial", "design", "estimators"]


def test_a_layer_imports_only_those_below_it_and_numerics_know_no_tables():
    for rank, layer in enumerate(LAYERS):
        forbidden = [f"skmixed.{above}" for above in LAYERS[rank + 1 :]]
        if rank < LAYERS.index("design"):
            forbidden += ["pandas", "sklearn"]
        for path in (ROOT / "skmixed" / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    module = getattr(node, "module", None) or node.names[0].name
                    assert not module.startswith(tuple(forbidden)), f"{path.name} imports {module}"
