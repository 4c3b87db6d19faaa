"""Options as the flags that give them, for any command that fastms prints."""

from collections.abc import Mapping

from ..._data.columns import Crossed


def flag_of(option: str) -> str:
    return f"--{option.replace('_', '-').replace('covariates', 'covariate')}"


def _listed(value: object) -> str:
    """Write a list as 1,2; rows as 1,2/3,4; and values by label as A:1,B:2."""
    if isinstance(value, Mapping):
        return ",".join(f"{label}:{x}" for label, x in value.items())
    if not isinstance(value, list | tuple):
        return str(value)
    has_rows = any(isinstance(x, tuple) for x in value)
    return ("/" if has_rows else ",").join(map(_listed, value))


def flag_words(option: str, value: object) -> list[str]:
    """Return the words that give `option` this value. A mapping repeats the flag."""
    flag = flag_of(option)
    if isinstance(value, bool):
        return [flag if value else f"--no-{flag[2:]}"]
    if isinstance(value, Mapping):
        return [word for k, x in value.items() for word in (flag, f"{k}={_listed(x)}")]
    if isinstance(value, Crossed):
        return [word for name in value.columns for word in (flag, name)]
    return [flag, _listed(value)]


def flags_for(options: Mapping[str, object]) -> list[str]:
    """Return the words for all that are not None."""
    return [word for k, x in options.items() if x is not None for word in flag_words(k, x)]
