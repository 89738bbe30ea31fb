"""Threads above compiled kernels, without oversubscribing the cores."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None
) -> Iterator[Result]:
    """Results in order. Uses threads, unless a joblib context names another backend."""
    backend, _ = get_active_backend()
    # Inside a parallel search the outer loop already fills the cores.
    if backend.nesting_level or effective_n_jobs(n_jobs) == 1:
        return map(function, items)
    return iter(Parallel(n_jobs=n_jobs, prefer="threads")(delayed(function)(i) for i in items))
