"""The `fastms` command."""

import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import click

from .._errors import InputError, MissingExtraError, ModelError, reason
from .._progress import clock
from .._threads import work_is_left_running
from .._version import __version__
from .as_flags import command_to_paste, in_flags
from .common_flags import BAD_INPUT, abandon, say
from .compiling import compile_kernels, helped_to_compile
from .data_commands import classical, compare, count, estimate, fit, search
from .simulation_commands import simulate, study


@click.group(
    commands=[estimate, fit, compare, search, classical, count, simulate, study, compile_kernels],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 80},
)
@click.version_option(__version__, prog_name="fastms")
def commands() -> None:
    """Estimate the size of a population from multi-state capture histories.

    \b
    Examples:
      fastms estimate --example
      fastms estimate ponds.csv --report ponds.html
      fastms fit ponds.csv --model Mth
      fastms compare ponds.csv
      fastms study two-low --grid occasions=4,6,8

    Exit status: 0; 2 for bad input or usage; 3 if there is no usable estimate.
    """


@contextmanager
def _exit_on_mistakes(arguments: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except (InputError, ModelError, MissingExtraError) as error:
        say(f"Error: {in_flags(str(error), arguments)}")
        if isinstance(error, InputError) and (command := command_to_paste(error, arguments)):
            say("If the first choice is right, run:")
            say(command)
        sys.exit(BAD_INPUT)
    except MemoryError:
        say("Error: there is not enough memory for these data and settings.")
        sys.exit(BAD_INPUT)
    except click.ClickException as error:
        error.show()
        sys.exit(BAD_INPUT)
    except click.Abort:
        say("Stopped.")
        if work_is_left_running():  # Python would wait for it; all output is flushed already
            os._exit(130)
        sys.exit(130)
    except OSError as error:  # such as a full disk
        abandon(sys.stdout)
        say(f"Error: cannot write {error.filename or 'the output'}: {reason(error)}.")
        sys.exit(BAD_INPUT)


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    # Searching the libraries' objects for garbage takes a fifth of the time to compile.
    gc.freeze()
    gc.set_threshold(100_000)
    if hasattr(sys.stdout, "reconfigure"):  # a label must not crash a narrow encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with _exit_on_mistakes(arguments), helped_to_compile(), clock():
        sys.exit(commands.main(arguments, "fastms", standalone_mode=False, obj=arguments) or 0)
