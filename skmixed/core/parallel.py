"""Long work: threads that do not oversubscribe the cores, and a bar that shows progress."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config
from tqdm import tqdm

from skmixed.core.messages import Warned, record, recording

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    n_jobs: int | None,
    require: str | None = None,
) -> list[Result]:
    """Results in order. Uses threads, unless a joblib context names another backend."""
    backend, _ = get_active_backend()
    # Inside a parallel search the outer loop already fills the cores.
    # The count is taken here, as joblib forgets that of its context once threads are preferred.
    if backend.nesting_level or (n_workers := effective_n_jobs(n_jobs)) == 1:
        return [function(item) for item in items]
    # Without max_nbytes, processes would get large arrays as read-only maps.
    workers = Parallel(n_workers, prefer="threads", require=require, max_nbytes=None)
    settings = get_config(), np.geterr()
    outcomes = workers(delayed(_call_with)(settings, function, item) for item in items)
    for _, warned in outcomes:
        record(warned)
    return [result for result, _ in outcomes]


def _call_with(
    settings: tuple[Any, Any], function: Callable[[Item], Result], item: Item
) -> tuple[Result, Warned]:
    """scikit-learn's configuration, NumPy's handling of errors and the record of warnings all
    belong to the caller's thread."""
    with config_context(**settings[0]), np.errstate(**settings[1]), recording() as warned:
        return function(item), warned


def in_blocks(
    function: Callable[[slice], Result], size: int, block: int, n_jobs: int | None
) -> list[Result]:
    """Over slices that do not depend on `n_jobs`. Always in threads, which share the arrays."""
    blocks = [slice(start, min(start + block, size)) for start in range(0, size, block)]
    return parallel_map(function, blocks, n_jobs if len(blocks) > 1 else 1, require="sharedmem")


class _NoBar:
    """Even a disabled tqdm starts a thread and takes a process lock, which forks dislike."""

    def __enter__(self) -> "_NoBar":
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def update(self, steps: int = 1) -> None:
        pass


def progress_bar(verbose: bool | int, description: str, total: int | None = None) -> Any:
    """A context manager with `update`."""
    return tqdm(total=total, desc=description) if verbose else _NoBar()
