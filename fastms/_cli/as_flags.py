"""Messages name options as Python spells them. Here those become flags, each with an example."""

import json
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from .._data.options import OPTIONS
from .._errors import InputError, UnsettledError
from .._files import shell_line
from .._rendering.words.flags import flag_of, flag_words, flags_for

# For a message that names an option and no value.
EXAMPLES: dict[str, object] = {
    **{name: x["example"] for name, x in OPTIONS.items() if x["example"] is not None},
    "model": "Mh",
    "models": ["M0", "Mt"],
    "phi": "~ 1",
    "entry": "~ time",
    "psi": "~ time",
    "alpha": "equilibrium",
    "movement": "~ 1",
    "moves": "none",
    "moves_within": False,
    "away": "random",
    "interactions": "A:B,B:C",
    "hidden": 2,
    "dwell": "poisson",
    "fixed": {"p[t=1]": 0.3},
    "conditional": True,
    "starts": 50,
    "c_hat": 2,
    "level": 0.9,
    "criterion": "aic",
    "each": "site",
    "interval": "wald",
    "p": "~ time",
    "heterogeneity": "logit-normal",
    "state_covariates": {"x": [0, 1, 3]},
    **dict.fromkeys(("survival_only", "transients", "misread"), True),
}
_MENTION = re.compile(rf"`({'|'.join(EXAMPLES)})`")


def value_at(text: str, start: int) -> tuple[object, int] | None:
    """Return the value that `setting` wrote after an option's name, and where it ends."""
    if truth := re.compile(r" (True|False)\b").match(text, start):
        return truth[1] == "True", truth.end()
    if not re.compile(r' ["\[{\d]').match(text, start):
        return None
    try:
        return json.JSONDecoder().raw_decode(text, start + 1)
    except ValueError:
        return None


def in_flags(message: str, typed: Sequence[str] = ()) -> str:
    """A flag that the user has `typed` needs no example."""
    pieces, end, bare = [], 0, {}
    shown = {word.partition("=")[0].replace("--no-", "--") for word in typed}
    for mention in _MENTION.finditer(message):
        if mention.start() < end:  # inside a value
            continue
        option = mention[1]
        pieces.append(message[end : mention.start()])
        if found := value_at(message, mention.end()):
            value, end = found
            pieces.append(f"`{shell_line(flag_words(option, value))}`")
            shown.add(flag_of(option))
        else:
            end = mention.end()
            pieces.append(f"`{flag_of(option)}`")
            bare[option] = f"`{shell_line(flag_words(option, EXAMPLES[option]))}`"
    examples = [example for option, example in bare.items() if flag_of(option) not in shown]
    ending = f" (As in {', '.join(examples)}.)" if examples else ""
    return "".join([*pieces, message[end:], ending])


def _first_advice(message: str) -> dict[str, object]:
    """Return the first setting that a message gives, with any that "and" joins to it."""
    found: dict[str, object] = {}
    for mention in _MENTION.finditer(message):
        if value := value_at(message, mention.end()):
            found[mention[1]] = value[0]
            if not message.startswith(" and `", value[1]):
                break
    return found


def command_to_paste(error: InputError, typed: Sequence[str]) -> str | None:
    """Return the command that was `typed`, with the likeliest answer to what the error asks."""
    options = error.likeliest if isinstance(error, UnsettledError) else _first_advice(str(error))
    replaced = {flag_of(k) for k, x in options.items() if not isinstance(x, Mapping | bool)}
    words = [
        word
        for before, word in pairwise(["", *typed])
        if before not in replaced and word.partition("=")[0] not in replaced
    ]
    return shell_line(["fastms", *words, *flags_for(options)]) if options else None
