"""Progress on standard error, if that is a terminal."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

Advance = Callable[[float | None], None]  # takes the fraction done, where that is known
PATIENCE, TICK = 1.0, 0.25  # seconds


def no_progress(fraction: float | None) -> None:
    pass


def _on_a_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


class _Clock:
    """One line that says how long the work has taken, for work of unknown length."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_waiting = 0  # others that are using the terminal
        self._width = 0  # of what is on the line

    def _draw(self, line: str) -> None:
        with suppress(OSError, ValueError):
            sys.stderr.write(f"\r{line:{self._width}}\r")
            sys.stderr.flush()
        self._width = len(line)

    @contextmanager
    def out_of_the_way(self) -> Iterator[None]:
        with self._lock:
            self._n_waiting += 1
            if self._width:
                self._draw("")
        try:
            yield
        finally:
            with self._lock:
                self._n_waiting -= 1

    @contextmanager
    def running(self) -> Iterator[None]:
        began, is_over = time.monotonic(), threading.Event()

        def tick() -> None:
            while not is_over.wait(TICK):
                seconds = time.monotonic() - began
                with self._lock:
                    if seconds >= PATIENCE and not self._n_waiting and not is_over.is_set():
                        self._draw(f"Working, {seconds:.0f} s. Ctrl-C stops it.")

        if _on_a_terminal():
            threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            with self.out_of_the_way():
                is_over.set()


clock = _Clock()


@contextmanager
def progress_bar(label: str, wanted: bool = True) -> Iterator[Advance]:
    if not (wanted and _on_a_terminal()):
        yield no_progress
        return
    shown: list[Any] = []
    with ExitStack() as stack:

        def advance(fraction: float | None) -> None:
            if not shown:  # work that ends before its first step needs no bar
                from rich.console import Console
                from rich.progress import Progress

                stack.enter_context(clock.out_of_the_way())
                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                shown.extend([bar, bar.add_task(label, total=None if fraction is None else 1.0)])
            shown[0].update(shown[1], completed=fraction)

        yield advance
