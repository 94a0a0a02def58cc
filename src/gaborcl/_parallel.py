"""Work that a job's threads share. NumPy and ducc0 let go of the interpreter while they compute."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import ducc0
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
Result = TypeVar("Result")

# Each holds its own temporary arrays, and more of them would wait for the interpreter.
MOST_WORKERS = 4
_worker = threading.local()


def threads() -> int:
    """How many the caller may use: the job's, or its share of them if it is a worker."""
    return int(getattr(_worker, "threads", 0) or ducc0.misc.thread_pool_size())


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def in_parallel(function: Callable[[T], Result], items: Iterable[T]) -> Iterator[Result]:
    """The results in order. They must not depend on which items run together."""
    items = list(items)
    workers = min(threads(), len(items), MOST_WORKERS)
    if workers < 2 or hasattr(_worker, "threads"):
        yield from map(function, items)
        return
    share = threads() // workers
    with (
        _libraries().limit(limits=1, user_api="blas"),
        ThreadPoolExecutor(workers, "gaborcl", lambda: setattr(_worker, "threads", share)) as pool,
    ):
        yield from pool.map(function, items)


def for_each(function: Callable[[T], object], items: Iterable[T]) -> None:
    """The same for a function that writes its results in place."""
    for _ in in_parallel(function, items):
        pass
