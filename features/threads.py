"""Work shared among threads. NumPy, Arrow and LightGBM release the GIL as they compute."""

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
    """Return `work` of each item, in order. Items are drawn only as needed, which bounds memory."""
    if threading.current_thread().name.startswith(NAME):
        return list(map(work, items))  # the cores are taken already
    results, pending = [], deque[Future[Result]]()
    with _libraries().limit(limits=1, user_api="blas"), ThreadPoolExecutor(THREADS, NAME) as pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > THREADS:
                results.append(pending.popleft().result())
        return results + [each.result() for each in pending]


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
