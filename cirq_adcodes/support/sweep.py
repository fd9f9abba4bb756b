"""One loop for all sweeps: in order, with progress, on any executor."""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")


def as_list(values: Any) -> list[Any]:
    """Lets an argument be one value or several."""
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def show_progress(items: Iterable[Item], label: str | None, total: int) -> Iterator[Item]:
    """Shows the time left on standard error: a bar on a terminal, a line now and then in a log."""
    if label is None:
        yield from items
        return
    interval, finished = 0.2 if sys.stderr.isatty() else 5.0, threading.Event()
    with tqdm(desc=label, total=total, delay=1, mininterval=interval, miniters=0, smoothing=0) as bar:

        def keep_time() -> None:
            """The clock runs on during a long item."""
            while not finished.wait(1):
                bar.update(0)

        threading.Thread(target=keep_time, daemon=True).start()
        try:
            for item in items:
                yield item
                bar.update()
        finally:
            finished.set()


def _call_on_one_thread(function: Callable[[Item], Result], item: Item) -> Result:
    # The matrices are small, and threaded sums would round differently from machine to machine.
    with threadpool_limits(1):
        return function(item)


def map_in_order(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    executor: Executor | None = None,
    progress: str | None = None,
) -> list[Result]:
    """`[function(item) for item in items]`, whatever the executor and its number of workers."""
    items = list(items)
    if executor is None:
        with threadpool_limits(1):
            return [function(item) for item in show_progress(items, progress, len(items))]
    futures = [executor.submit(partial(_call_on_one_thread, function), item) for item in items]
    try:
        for future in show_progress(as_completed(futures), progress, len(futures)):
            future.result()
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def open_executor(workers: int = 1, scheduler: str | None = None) -> Iterator[Executor | None]:
    """Opens what the `executor` argument of a sweep takes. For one local worker that is `None`.

    Args:
        workers: The number of local processes.
        scheduler: In place of those, the address of a Dask cluster's scheduler.

    >>> with open_executor(workers=1) as executor:
    ...     map_in_order(abs, [-1, 2], executor=executor)
    [1, 2]
    """
    if workers < 1:
        raise ValueError(f"The number of workers must be at least 1, not {workers}.")
    if scheduler is not None:
        try:
            from distributed import Client
        except ImportError as error:
            raise ValueError("A cluster needs Dask: install the extra cirq-adcodes[dask].") from error
        with Client(scheduler, timeout=10) as client:
            yield client.get_executor(pure=False)
    elif workers > 1:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        yield None
