"""The peers, each with its best reasonable settings. Only fitting is timed, never loading."""

import json
import logging
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from examples.benchmarks.harness import ESS, MEMORY, SECONDS, measure, smallest_ess


def _in_r(task: dict, table: pd.DataFrame | None = None) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "task.json").write_text(json.dumps(task, default=np.ndarray.tolist))
        if table is not None:
            table.to_csv(Path(folder, "data.csv"), index=False)
        script = Path(__file__).with_suffix(".R").resolve()
        subprocess.run(["Rscript", script], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return json.loads(Path(folder, "result.json").read_text())


def _cost(result: dict) -> dict:
    return {SECONDS: result["seconds"], MEMORY: result.get("memory", np.nan)}


def jags(model: str, data: dict, monitor: list[str], n_draws: int) -> tuple[dict, dict]:
    """Four chains in turn, with the glm module. The cost, and each monitored mean."""
    result = _in_r(
        {"tool": "jags", "model": model, "data": data, "monitor": monitor, "draws": n_draws}
    )
    draws = np.array(result["draws"])
    return _cost(result) | {ESS: smallest_ess(draws)}, dict(
        zip(result["names"], draws.mean(axis=(0, 1)), strict=True)
    )


def r_fit(tool: str, call: str, table: pd.DataFrame) -> tuple[dict, dict]:
    """`call` is R code over the data frame `d`. The cost, and the estimates."""
    result = _in_r({"tool": tool, "call": call}, table)
    return _cost(result), result


def bambi(formula: str, table: pd.DataFrame, names: list[str], **options: Any) -> tuple[dict, Any]:
    """By nutpie. Its compilation, which it repeats for every model, is left out."""
    import bambi
    import nutpie

    logging.disable(logging.WARNING)
    model = bambi.Model(formula, table, noncentered=False, **options)
    model.build()
    compiled = nutpie.compile_pymc_model(model.backend.model)
    trace, cost = measure(
        lambda: nutpie.sample(compiled, chains=4, cores=1, seed=0, progress_bar=False)
    )
    draws = np.concatenate([np.atleast_3d(trace.posterior[name].values) for name in names], axis=2)
    return cost | {ESS: smallest_ess(draws)}, trace.posterior.mean()


def glmm(formula: str, table: pd.DataFrame, family: str) -> Any:
    """With Wald tests, which spares it the refits of likelihood-ratio tests."""
    import glmm

    return glmm.fit(table, formula, family, anova_test="Wald")


def gpboost(
    features: np.ndarray, y: Any, offset: np.ndarray | None = None, **structure: Any
) -> Any:
    import gpboost

    model = gpboost.GPModel(num_parallel_threads=1, **structure)
    model.fit(y=np.asarray(y, dtype=float), X=with_ones(features), offset=offset)
    return model


def with_ones(features: Any) -> np.ndarray:
    return np.column_stack([np.ones(len(features)), np.asarray(features, dtype=float)])
