"""Long work: threads that do not oversubscribe the cores, and a bar that shows progress."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from tqdm import tqdm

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
    if backend.nesting_level or effective_n_jobs(n_jobs) == 1:
        return [function(item) for item in items]
    workers = Parallel(n_jobs=n_jobs, prefer="threads", require=require)
    return workers(delayed(function)(item) for item in items)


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
