"""How to fit, checked once."""

import math
from dataclasses import dataclass

from .._errors import ModelError, listing, quote, whole_number

METHODS = ("profile", "lognormal", "wald", "bootstrap", "none")


def checked_seed(seed: int | None) -> int | None:
    return None if seed is None else whole_number("seed", seed, 0)


def checked_replicates(name: str, replicates: int, least: int) -> int:
    if (number := whole_number(name, replicates, least)) > 10**9:
        raise ModelError(f"The limit on `{name}` is a billion.")
    return number


def checked_level(level: float) -> float:
    if not isinstance(level, float) or not 0 < level < 1:
        raise ModelError(f"`level` lies between 0 and 1, such as 0.95, not {quote(level)}.")
    return level


@dataclass(frozen=True)
class Settings:
    conditional: bool | None  # None: only if there are more than a few groups
    interval: str | None
    level: float
    starts: int | None
    seed: int | None
    threads: int | None
    c_hat: float | str | None = None

    def __post_init__(self) -> None:
        if self.interval not in (None, *METHODS):
            raise ModelError(
                f"`interval` is one of {listing(METHODS)}, not {quote(self.interval)}."
            )
        checked_level(self.level)
        if self.c_hat not in (None, "gof"):
            try:
                object.__setattr__(self, "c_hat", float(self.c_hat))
            except (TypeError, ValueError, OverflowError):
                object.__setattr__(self, "c_hat", str(self.c_hat))
            if not (isinstance(self.c_hat, float) and 1 <= self.c_hat < math.inf):
                raise ModelError(
                    f'`c_hat` is "gof" or a number from 1 up, not {quote(self.c_hat)}.'
                )
        if self.c_hat is not None and self.interval == "bootstrap":
            raise ModelError("The bootstrap simulates no overdispersion, so it takes no `c_hat`.")
        if self.starts is not None and whole_number("starts", self.starts, 1) > 10**5:
            raise ModelError("The limit on `starts` is 100,000.")
        object.__setattr__(self, "seed", checked_seed(self.seed))

    @property
    def method(self) -> str:
        return self.interval or ("lognormal" if self.conditional else "profile")
