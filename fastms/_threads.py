"""Fixed chunks of work on a pool that the call owns.

Numba's own parallel layers do not survive a fork or two calling threads, and nor does a
pool kept between calls. Results come in order, so they never depend on the thread count.

Compiled code cannot hear Ctrl-C. So long calls run in another thread, and watch a flag that
the waiting thread raises.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ._errors import ModelError, quote, whole_number
from ._frozen import Ints

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")
WORKER = "fastms work"


class _Current(threading.local):
    stop: Ints = np.zeros(1, np.int64)  # a thread that is not ours is never told to stop


current = _Current()


def _watch(stop: Ints) -> None:
    current.stop = stop


def _result(future: Future[Result]) -> Result:
    while not future.done():  # on Windows, only a wait that ends lets Ctrl-C through
        wait([future], timeout=0.1)
    return future.result()


def together(work: Callable[[], Result], n_threads: int, is_long: bool) -> Result:
    """Run the same `work` on each thread, and return one's result.

    If it `is_long`, Ctrl-C returns at once, and leaves it to see the flag or to end by itself.
    """
    only_waits = is_long and threading.current_thread() is threading.main_thread()
    if n_threads == 1 and not only_waits:
        return work()
    is_nested = "stop" in vars(current)
    stop = current.stop if is_nested else np.zeros(1, np.int64)

    def run(future: Future[Result]) -> None:
        _watch(stop)
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    futures = [Future[Result]() for _ in range(n_threads if only_waits else n_threads - 1)]
    try:
        for future in futures:
            # No daemon: Python crashes if it exits while a thread is inside BLAS.
            threading.Thread(target=run, args=(future,), name=WORKER).start()
        if not only_waits:
            work()
        results = [_result(future) for future in futures]
        return results[0]
    finally:
        stop[0] |= not is_nested


def interruptibly(work: Callable[[], Result], is_long: bool) -> Result:
    return together(work, 1, is_long)


def work_is_left_running() -> bool:
    return any(thread.name == WORKER for thread in threading.enumerate())


@cache
def _cpu_quota(root: Path) -> float:
    """Return how many cores' time this process's control groups allow it, as in a container."""
    quotas, mounts = [math.inf], root / "sys/fs/cgroup"
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
            for level in (Path(group.lstrip("/")) / "own").parents:
                with suppress(OSError, ValueError):  # there is no such file, or no limit
                    texts = ((mounts / controllers / level / name).read_text() for name in files)
                    quota, period = map(int, " ".join(texts).split())
                    quotas.append(quota / period)
    return min(quota for quota in quotas if quota > 0)


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return whole_number("threads", threads, 1)
    for variable in ("FASTMS_THREADS", "NUMBA_NUM_THREADS"):
        if setting := os.environ.get(variable):
            if not setting.isdecimal() or int(setting) < 1:
                raise ModelError(f"{variable} must be a positive number, not {quote(setting)}.")
            return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota(Path("/"))))


def map_in_order(
    executor: Executor, work: Callable[[Chunk], Result], chunks: Iterable[Chunk], ahead: int
) -> Iterator[Result]:
    """Like `executor.map`, but with at most `ahead` chunks in memory or left to cancel."""
    pending: deque[Future[Result]] = deque()
    try:
        for chunk in chunks:
            pending.append(executor.submit(work, chunk))
            if len(pending) >= ahead:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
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
    is_nested = "stop" in vars(current)
    stop = current.stop if is_nested else np.zeros(1, np.int64)
    with ThreadPoolExecutor(workers, "fastms", _watch, (stop,)) as pool:
        try:
            yield from map_in_order(pool, work, chain(first, rest), ahead=workers + 2)
        finally:
            stop[0] |= not is_nested


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads the kernels' BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread(is_wanted: bool = True) -> Iterator[None]:
    """Its own threads would fight ours for the cores, and they spin for a while after each call.

    That setting is the whole process's, so only the main thread changes it.
    """
    is_main = threading.current_thread() is threading.main_thread()
    with _blas().limit(limits=1) if is_wanted and is_main else nullcontext():
        yield


def map_likelihoods(
    work: Callable[[Chunk], Result], chunks: Iterable[Chunk], threads: int | None
) -> Iterator[Result]:
    with one_blas_thread():
        yield from map_chunks(work, chunks, threads)
