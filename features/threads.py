"""Work shared among threads. NumPy, Arrow and LightGBM let go of Python's lock as they work."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
THREADS = min(os.cpu_count() or 1, 4)
NAME = "flexcast"


def thread_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on each item, in order. Items are drawn only as needed, which bounds memory."""
    if threading.current_thread().name.startswith(NAME):
        return list(map(work, items))  # the cores are taken already
    results, begun = [], deque[Future[Result]]()
    with _libraries().limit(limits=1, user_api="blas"), ThreadPoolExecutor(THREADS, NAME) as pool:
        for item in items:
            begun.append(pool.submit(work, item))
            if len(begun) > THREADS:
                results.append(begun.popleft().result())
        return results + [each.result() for each in begun]


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
