"""Options and output that several commands share."""

import errno
import json
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO, TypeVar

import click

from .._data.options import CHOICE, OPTIONS
from .._errors import InputError, ModelError, quote, reason
from .._files import Json
from .._inference.settings import METHODS
from .._progress import paused
from .._rendering.blocks import Block, Grid, Paragraph, printable
from .._rendering.output import text
from .._rendering.words.flags import flag_of, flags_for
from .as_flags import in_flags

BAD_INPUT, NO_ESTIMATE = 2, 3
Flags = dict[str, Any]  # as click gives them
Command = TypeVar("Command", bound=Callable[..., Any])


class StrictCommand(click.Command):
    """It refuses a flag that is given twice, where click would keep only the last."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for option, times in Counter(x for x in given if isinstance(x, click.Option)).items():
            is_harmless = option.multiple or (option.is_flag and not option.secondary_opts)
            if times > 1 and not is_harmless:
                names = " or ".join([*option.opts, *option.secondary_opts])
                raise click.UsageError(f"{names} is given {times} times. Give it once.", ctx)
        return super().parse_args(ctx, args)


def options(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def flag(names: str, value: str, meaning: str, many: bool = False) -> Callable[[Command], Command]:
    return click.option(*names.split(), metavar=value, help=meaning, multiple=many)


def _reading_flag(name: str, value: str | None, meaning: str) -> Callable[[Command], Command]:
    if value is not None:
        return flag(flag_of(name), value, meaning, many=value == CHOICE)
    other_spellings = [" /--unordered"] if name == "ordered" else []
    return click.option(f"--{name}/--no-{name}", *other_spellings, default=None, help=meaning)


reading_options = options(
    *(_reading_flag(k, x["value"], x["meaning"]) for k, x in OPTIONS.items() if x["meaning"])
)

level_option = click.option(
    "--level", type=float, default=0.95, help="Of every interval; by default 0.95."
)
search_options = options(
    flag("--interval", "METHOD", f"For N: {', '.join(METHODS)}."),
    level_option,
    click.option("--starts", type=int, help="Starting points; by default 4 to 200."),
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
threads_option = click.option("--threads", type=int, help="By default every core.")


def reading(flags: Flags) -> Flags:
    """Return the flags as options of `read`. Commas split values, unless the data hold them
    whole."""
    options = dict(flags)
    for name in ("where", "lost"):
        if name == "lost" and flags[name] == ("none",):
            options[name] = "none"
            continue
        choices: dict[str, list[str]] = {}
        for column, equals, values in (item.partition("=") for item in flags[name]):
            if not equals:
                raise InputError(f"--{name} takes COLUMN=VALUE, not {quote(column)}.")
            choices.setdefault(column.strip(), []).extend(
                dict.fromkeys([*values.split(","), values])
            )
        options[name] = choices or None
    return options


def as_typed(file: str, flags: Flags) -> list[str]:
    """Return the words that read `file` with the reading `flags`."""
    words = [file]
    for name, given in flags.items():
        for value in given if isinstance(given, tuple) else [given]:
            words += flags_for({name: value})
    return words


def abandon(stream: TextIO) -> None:
    """Send a broken stream nowhere, or else Python tries to flush it again at exit, and reports
    that too."""
    with suppress(OSError, AttributeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _typed() -> Sequence[str]:
    context = click.get_current_context(silent=True)
    return context.obj or () if context else ()


def with_flags(blocks: Iterable[Block]) -> Iterator[Block]:
    for x in blocks:
        if isinstance(x, Grid):  # which may say why something failed
            rows = [
                [in_flags(cell, _typed()) if "`" in cell else cell for cell in y] for y in x.rows
            ]
            yield replace(x, rows=rows)
        elif isinstance(x, Paragraph) and x.style != "command":
            yield replace(x, text=in_flags(x.text, _typed()))
        else:
            yield x


def say_note(note: object) -> None:
    say(f"Note: {in_flags(str(note), _typed())}")


def say(message: str) -> None:
    """Print a line to standard error."""
    try:
        with paused():
            click.echo(printable(message), err=True)
    except OSError:
        abandon(sys.stderr)


def emit(content: str, end_line: bool = True) -> None:
    """Print to standard output. If its reader has had enough, the work goes on: it may write a
    file."""
    try:
        with paused():
            click.echo(content, nl=end_line)
    except OSError as error:
        if error.errno != (errno.EINVAL if os.name == "nt" else errno.EPIPE):
            raise
        abandon(sys.stdout)


def show(blocks: Iterable[Block]) -> None:
    colour = bool(sys.stdout and sys.stdout.isatty() and not os.environ.get("NO_COLOR"))
    emit(text.render(with_flags(blocks), colour))


def show_json(content: Json) -> None:
    emit(json.dumps(content, indent=2, allow_nan=False))


def check_output(output: str | None, inputs: Sequence[str | None]) -> None:
    """Fail before the work, not after it."""
    if output in (None, "-"):
        return
    target = Path(output or "")
    if os.path.isdir(target) or not os.path.isdir(target.parent):
        why = "it is a folder" if os.path.isdir(target) else "its folder does not exist"
        raise InputError(f"Cannot write {output}: {why}.")
    try:
        existing = target.stat()
    except FileNotFoundError:
        return
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write {output}: {reason(error)}.") from None
    for name in filter(None, inputs):
        try:
            source = os.fstat(0) if name == "-" else os.stat(name)
        except (OSError, ValueError):
            continue
        if os.path.samestat(source, existing):
            raise InputError(f"{output} is also an input. Choose another name for the output.")


def assignments(flag: str, given: Iterable[str]) -> dict[str, str]:
    """Return NAME=VALUE pairs. A name such as p[t=1] may hold = itself."""
    pairs = [item.rpartition("=") for item in given]
    for name, _, value in pairs:
        if not name:
            raise ModelError(f"{flag} takes NAME=VALUE, not {quote(value)}.")
    for name, times in Counter(name.strip() for name, _, _ in pairs).items():
        if times > 1:
            raise ModelError(f"{flag} gives {quote(name)} {times} times. Give it once.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def numbers(flag: str, given: str) -> Any:
    """Return a number, a list split by commas, or rows split by / or ;."""
    try:
        rows = [
            [float(cell) for cell in re.split(r"[,\s]+", row.strip())]
            for row in re.split("[/;]", given)
        ]
    except ValueError:
        raise ModelError(
            f"{flag} takes numbers, such as 0.7,0.3/0.2,0.8, not {quote(given)}."
        ) from None
    return rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]
