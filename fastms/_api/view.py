"""A public object is a view: it holds one plain inner object, and shows what is promised of it."""

from collections.abc import Iterator
from dataclasses import FrozenInstanceError
from typing import Any, Generic, TypeVar, cast, overload

import numpy as np

from .._frozen import read_only
from .._rendering.blocks import Block
from .._rendering.output import markup, text

Inner = TypeVar("Inner")
Value = TypeVar("Value")
Viewing = TypeVar("Viewing", bound="View[Any]")


class View(Generic[Inner]):
    _inner: Inner

    def _hold(self, inner: Inner) -> None:
        vars(self)["_inner"] = inner

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"{type(self).__name__} objects cannot be changed.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


class Displayed(View[Inner]):
    """A view that prints as text, and shows in a notebook as HTML."""

    def _blocks(self) -> Iterator[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return text.render(self._blocks())

    def _repr_html_(self) -> str:
        return markup.render(self._blocks())


def view(kind: type[Viewing], inner: object) -> Viewing:
    """A public object of that `kind`, whatever its constructor asks of users."""
    made = kind.__new__(kind)
    made._hold(inner)
    return made


def view_if_any(kind: type[Viewing], inner: object) -> Viewing | None:
    return None if inner is None else view(kind, inner)


def inner_of(public: View[Inner]) -> Inner:
    return public._inner


def unwrapped(given: object) -> object:
    """Whatever a user gave, with any view replaced by what it holds."""
    return inner_of(given) if isinstance(given, View) else given


class Shown(Generic[Value]):
    """The inner object's attribute of the same name, with a line for `help`."""

    def __init__(self, line: str) -> None:
        self.__doc__ = line

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, public: None, owner: type) -> "Shown[Value]": ...

    @overload
    def __get__(self, public: View[Any], owner: type) -> Value: ...

    def __get__(self, public: View[Any] | None, owner: type) -> "Shown[Value] | Value":
        if public is None:
            return self
        value = getattr(inner_of(public), self.name)
        return cast(Value, read_only(value) if isinstance(value, np.ndarray) else value)

    def __set__(self, public: View[Any], value: object) -> None:
        """Only so that `help` lists it with the properties. A view refuses before this."""
        raise AttributeError(self.name)
