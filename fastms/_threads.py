"""Fixed chunks of work on a pool that the call owns.

Numba's own parallel layers do not survive a fork or two calling threads, and nor does a
pool kept between calls. Results come in order, so they never depend on the thread count.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

from ._errors import ModelError, quote, whole_number

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return whole_number("threads", threads, 1)
    for variable in ("FASTMS_THREADS", "NUMBA_NUM_THREADS"):
        if setting := os.environ.get(variable):
            if not setting.isdecimal() or int(setting) < 1:
                raise ModelError(f"{variable} must be a positive number, not {quote(setting)}.")
            return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_in_order(
    executor: Executor, work: Callable[[Chunk], Result], chunks: Iterable[Chunk], ahead: int
) -> Iterator[Result]:
    """Like `executor.map`, but with at most `ahead` chunks in memory or left to cancel."""
    pending: deque[Future[Result]] = deque()
    try:
        for chunk in chunks:
            pending.append(executor.submit(work, chunk))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def map_chunks(
    work: Callable[[Chunk], Result], chunks: Iterable[Chunk], threads: int | None
) -> Iterator[Result]:
    rest = iter(chunks)
    first = list(islice(rest, 2))
    workers = 1 if len(first) < 2 and threads is None else thread_count(threads)
    if workers == 1 or len(first) < 2:
        yield from map(work, chain(first, rest))
        return
    with ThreadPoolExecutor(workers, thread_name_prefix="fastms") as pool:
        yield from map_in_order(pool, work, chain(first, rest), ahead=workers + 2)
