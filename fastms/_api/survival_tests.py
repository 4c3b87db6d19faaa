"""`survival_tests`: how the usual model of survival fails."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from .._files import Json
from .._inference.goodness.directional import DirectionalTest, directional_tests
from .._model.description import Description
from .._model.matching import match, needs_of
from .._model.strata import stratify
from .._reading.loading import load
from .._rendering.blocks import Block
from .._rendering.output import plain_data
from .._rendering.words import survival
from .view import Displayed, unwrapped, view


class SurvivalTests(Displayed[Mapping[str, DirectionalTest]], Mapping[str, DirectionalTest]):
    """By name: "3.SR", "3.SM", "2.CT", "2.CL", their sum "overall", "3G.SR" and "WBWA"."""

    def __getitem__(self, name: str) -> DirectionalTest:
        return self._inner[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._inner)

    def __len__(self) -> int:
        return len(self._inner)

    def to_dict(self) -> Json:
        """Plain data for strict JSON."""
        return plain_data.of_survival_tests(self._inner)

    def _blocks(self) -> Iterator[Block]:
        return survival.test_blocks(self._inner)


def survival_tests(
    data: object, *, by: str | None = None, threads: int | None = None, **options: object
) -> SurvivalTests:
    """The directional tests for transients, a trap response and memory. See docs/open.md.

    With `by`, each is the sum over the groups. The other arguments are as for `fit`.
    """
    model = Description(by=by, survival_only=True)
    loaded = load(unwrapped(data), replace(needs_of([model]), histories=True), threads, **options)
    loaded = match(model, loaded).data
    groups = None if by is None else stratify(loaded.require_records(), [by], [])[1]
    return view(SurvivalTests, directional_tests(loaded, groups))
