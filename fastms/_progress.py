"""A progress bar on standard error, if that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

Advance = Callable[[float | None], None]  # takes the fraction done, where that is known


def no_progress(fraction: float | None) -> None:
    pass


@contextmanager
def progress_bar(label: str, wanted: bool = True) -> Iterator[Advance]:
    if not (wanted and sys.stderr and sys.stderr.isatty()):
        yield no_progress
        return
    shown: list[Any] = []
    with ExitStack() as stack:

        def advance(fraction: float | None) -> None:
            if not shown:  # work that ends before its first step needs no bar
                from rich.console import Console
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                shown.extend([bar, bar.add_task(label, total=None if fraction is None else 1.0)])
            shown[0].update(shown[1], completed=fraction)

        yield advance
