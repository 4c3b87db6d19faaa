"""Progress on standard error, if that is a terminal. rich draws it, and is imported late."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

Advance = Callable[[float | None], None]  # takes the fraction done, where that is known
PATIENCE = 1.0  # seconds before a clock appears

_lock = threading.RLock()
_showing: list[Any] = []  # the one rich display, while there is one


def no_progress(fraction: float | None) -> None:
    pass


@contextmanager
def _display() -> Iterator[Any]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    if _showing:
        yield _showing[0]
        return
    columns = "{task.description}", BarColumn(bar_width=12), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        _showing.append(display)
        try:
            yield display
        finally:
            _showing.clear()


@contextmanager
def paused() -> Iterator[None]:
    """Clear the terminal of any progress while something else is printed."""
    with _lock, ExitStack() as stack:
        for display in _showing:
            display.stop()
            stack.callback(display.start)
        yield


@contextmanager
def progress_bar(label: str, wanted: bool = True) -> Iterator[Advance]:
    """Show a bar from the first call of what this yields. Work that ends sooner needs none."""
    if not (wanted and sys.stderr and sys.stderr.isatty()):
        yield no_progress
        return
    shown: list[Any] = []
    with ExitStack() as stack:

        def advance(fraction: float | None) -> None:
            with _lock:
                if not shown:
                    display = stack.enter_context(_display())
                    task = display.add_task(label, total=None if fraction is None else 1.0)
                    stack.callback(display.remove_task, task)
                    shown.extend([display, task])
                shown[0].update(shown[1], completed=fraction)

        yield advance


@contextmanager
def clock() -> Iterator[None]:
    """Show how long the work has taken, once that is long."""
    with progress_bar("Working. Ctrl-C stops it.") as advance:
        timer = threading.Timer(PATIENCE, advance, [None])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
