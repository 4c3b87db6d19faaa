"""The errors that a user can cause, and the helpers that word them."""

import importlib
import json
import numbers
import sys
from collections.abc import Iterable, Mapping
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

EMPTY = "There are no capture histories: the data are empty."


class InputError(ValueError):
    """The data cannot be read, or break a rule. The message names the cause."""


class UnevenDotsError(InputError):
    """Only some individuals have a dot on an occasion, which a model of survival alone allows."""


class ModelError(ValueError):
    """The model or an option is invalid, or does not apply to these data."""


# One fit among many may end in any of these, and the others go on.
FAILURES = InputError, ModelError, np.linalg.LinAlgError


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class Note(str):
    """A remark on reading. It is dropped once the option that it asks for has been given."""

    asks_for: tuple[str, object] | None = None

    def asking_for(self, option: str, value: object) -> "Note":
        self.asks_for = option, value
        return self


class Question(Note):
    """A doubt about a reading. No result carries one: `_reading/questions.py` settles it or asks.

    Each of its `readings` is given as options. The likeliest is first, and the present one last.
    """

    readings: tuple[Mapping[str, object], ...] = ()
    is_clear = False  # a person would take the first without hesitating
    # What must differ for it to be worth asking; or, if it is clear, what the first must keep.
    turns_on: str | None = None

    def between(
        self, *readings: Mapping[str, object], is_clear: bool = False, turns_on: str | None = None
    ) -> "Question":
        self.readings, self.is_clear, self.turns_on = readings, is_clear, turns_on
        return self


class UnsettledError(InputError):
    """Questions that only the user can answer. `likeliest` has the options for one answer to
    each."""

    likeliest: Mapping[str, object] = {}


def still_open(notes: Iterable[str], option: str, value: object) -> tuple[str, ...]:
    """Return the notes that this setting does not answer."""
    return tuple(x for x in notes if not (isinstance(x, Note) and x.asks_for == (option, value)))


def setting(option: str, value: object) -> str:
    """An option with the value to give it, as in `periods` [3, 3]. The command line turns this
    form into a flag, and the tests follow it."""
    literal = str(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)
    return f"`{option}` {literal}"


def settings(options: Mapping[str, object]) -> str:
    return " and ".join(setting(option, value) for option, value in options.items())


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"This needs the fastms[{extra}] extra: run `pip install {package}`."
        ) from None


def quote(value: object) -> str:
    """Return a user's text, short and safe to print."""
    try:
        text = str(value)
    except ValueError:  # Python will not write out thousands of digits
        text = "a huge number"
    return repr(text if len(text) <= 40 else text[:37] + "...")


def reason(error: Exception) -> str:
    """Return why the system refused."""
    return getattr(error, "strerror", None) or str(error)


def listing(items: Iterable[object], most: int = 8) -> str:
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def plural(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def whole_number(name: str, value: object, least: int, error: type[ValueError] = ModelError) -> int:
    """Return `value` as an int; 1e6 will do."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if real and abs(value) > sys.float_info.max:  # type: ignore[arg-type]
        raise error(f"`{name}` is far too large: {quote(value)}.")
    number = float(value) if real else float("nan")  # type: ignore[arg-type]
    if not number.is_integer() or number < least:
        raise error(f"`{name}` must be a whole number, at least {least}, not {quote(value)}.")
    return int(value)  # type: ignore[call-overload, no-any-return]


def as_numbers(name: str, values: object) -> NDArray[np.float64]:
    try:
        return np.array(values, dtype=np.float64)
    except OverflowError:
        raise ModelError(f"`{name}` is far too large: {quote(values)}.") from None
    except (TypeError, ValueError):
        raise ModelError(
            f"`{name}` must be a number or a regular array of numbers, not {quote(values)}."
        ) from None
