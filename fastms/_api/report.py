"""`Report`: a fit or a comparison as one page."""

from collections.abc import Iterator
from itertools import chain

from .._files import FilePath, write_atomically
from .._rendering.blocks import Block
from .._rendering.pages.report import Page
from .view import Displayed


class Report(Displayed[Page]):
    """The verdict, the data, the estimates, the evidence and the methods. A notebook shows it."""

    def to_html(self) -> str:
        """One page that needs no other file."""
        return self._inner.html

    def save(self, path: FilePath) -> None:
        """Write that page."""
        write_atomically(path, self.to_html())

    def _repr_html_(self) -> str:
        return self._inner.body

    def _blocks(self) -> Iterator[Block]:
        return chain.from_iterable(self._inner.sections.values())
