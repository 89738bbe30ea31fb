"""Runs each contender in a fresh process, pinned to its cores, and tabulates the results."""

import importlib.util
import multiprocessing
import os
import re
import shutil
import subprocess
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from examples.common import show

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")
PYTHON_PEERS = {
    "Bambi": ("bambi", "nutpie"),
    "glmm": ("glmm",),
    "GPBoost": ("gpboost",),
    "mixedlm-rs": ("mixedlm_rs",),
    "statsmodels": ("statsmodels",),
}
R_PEERS = {"JAGS": "rjags"} | {n: n for n in ("lme4", "glmmTMB", "mgcv", "nlme", "ordinal")}
SECONDS, MEMORY, ESS, RATIO = "seconds", "peak MB", "smallest ESS", "÷ first row's"


class Contender(NamedTuple):
    """`function(*arguments)` gives a row. A label that starts with a peer's name needs it."""

    label: str
    function: Callable[..., dict]
    arguments: tuple = ()
    cores: int = 1


@cache
def installed(peer: str) -> bool:
    if os.environ.get("SKMIXED_NO_PEERS"):
        return False
    if peer in PYTHON_PEERS:
        return all(importlib.util.find_spec(module) for module in PYTHON_PEERS[peer])
    command = ["Rscript", "-e", f"library({R_PEERS[peer]})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def _megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def measure(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, dict]:
    """The last result, the median time, and how far the first run raised the memory (on Linux)."""
    times, memory = [], np.nan
    for _ in range(repeats):
        watch = not times and Path("/proc/self/clear_refs").exists()
        if watch:
            Path("/proc/self/clear_refs").write_text("5")  # resets the peak
            before = _megabytes("VmRSS")
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
        if watch:
            memory = _megabytes("VmHWM") - before
    return result, {SECONDS: float(np.median(times)), MEMORY: memory}


def smallest_ess(draws: np.ndarray) -> float:
    """Bulk ESS of draws shaped (chain, draw, parameter), by one method for every contender."""
    from arviz_stats.base import array_stats

    return float(array_stats.ess(np.moveaxis(draws, 2, 0), method="bulk").min())


def sample_with(model: Any, X: Any, y: Any, repeats: int) -> dict:
    """The whole of one of our fits, from the table on, after a small fit has loaded the code."""
    clone(model).set_params(n_draws=10).fit(X[:200], y[:200])
    _, cost = measure(lambda: model.fit(X, y), repeats)
    return cost | {ESS: model.summary()["ess_bulk"].min()}


def _run(contender: Contender) -> dict:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: contender.cores])
    os.dup2(2, 1)  # some peers print from compiled code, and would spoil the tables
    with warnings.catch_warnings(action="ignore"):
        return contender.function(*contender.arguments)


def results(contenders: list[Contender]) -> pd.DataFrame:
    """A row for each that can run. The ratio is of ESS per second, or without an ESS of time."""
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    rows = {}
    for contender in contenders:
        peers = [
            peer for peer in (*PYTHON_PEERS, *R_PEERS) if re.match(rf"{peer}\b", contender.label)
        ]
        if all(map(installed, peers)):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                run = pool.submit(_run, contender)
                if peers and run.exception():  # a broken peer should not cost the whole table
                    print(f"{contender.label} failed: {run.exception()!r}\n")
                else:
                    rows[contender.label] = run.result()
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("run")
    if ESS in table:
        speed = table[ESS] / table[SECONDS]
        table.insert(1, "ESS/s", speed)
        table.insert(2, RATIO, speed / speed.iloc[0])
    else:
        table.insert(1, RATIO, table[SECONDS] / table[SECONDS].iloc[0])
    return table


def race(title: str, contenders: list[Contender]) -> None:
    show(title, results(contenders))
