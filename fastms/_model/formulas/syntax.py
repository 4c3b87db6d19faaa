"""A formula is parsed into a tree by R's rules of precedence. Nothing in it is ever run as code."""

import re
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from ..._errors import ModelError, listing, quote

NAME, NUMBER, TEXT, CALL, BRACKETS = "name", "number", "text", "call", "("
FUNCTIONS = (
    *("log", "log2", "log10", "exp", "sqrt", "abs"),
    *("I", "C", "factor", "center", "scale", "poly", "c"),
    *("cut", "ifelse", "pmin", "pmax"),
)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
MOST_TOKENS = 600  # so that no tree is too deep for Python to walk
_INFIX = {"|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_INFIX |= {"%in%": 7, "%%": 7, "%/%": 7, ":": 8, "^": 10}
_PREFIX = {"!": 3, "+": 9, "-": 9}
_TOKEN = re.compile(
    r"""`[^`]+`|"[^"\\]*"|'[^'\\]*'|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[^\W\d][\w.]*"""
    r"|%\S*?%|[=!<>]=|<-|\*\*|\S"
)


class Node(NamedTuple):
    """One operator with its operands, or a name, number, text or call with its `text`."""

    kind: str
    text: str = ""
    operands: tuple["Node", ...] = ()

    def __str__(self) -> str:
        parts = [str(operand) for operand in self.operands]
        if self.kind in (CALL, BRACKETS):
            return f"{self.text}({', '.join(parts)})"
        if self.kind == "=":
            return f"{self.text}={parts[0]}"
        if not parts:
            return repr(self.text) if self.kind == TEXT else self.text
        operator = self.kind.replace("^", "**")
        return operator + parts[0] if len(parts) == 1 else f" {operator} ".join(parts)

    def names(self) -> Iterator[str]:
        if self.kind == NAME:
            yield self.text
        for operand in self.operands:
            yield from operand.names()


class _Parser:
    def __init__(self, formula: str) -> None:
        self.formula = formula
        tokens = _TOKEN.findall(formula.strip().removeprefix("~"))
        if len(tokens) > MOST_TOKENS:
            raise ModelError(f"A formula may have up to {MOST_TOKENS} names, numbers and signs.")
        self.tokens = deque(["^" if token == "**" else token for token in tokens] + ["", ""])

    def refusal(self, token: str) -> ModelError:
        if not token:
            return ModelError(f"The formula {quote(self.formula)} cannot be used: it ends early.")
        return ModelError(
            f"The formula {quote(self.formula)} cannot hold {quote(token)} there. It takes terms, "
            f"+ - * : and the functions {listing(FUNCTIONS, 20)}. Put a column name with spaces or "
            "signs in `backticks`."
        )

    def expect(self, wanted: str) -> None:
        if (token := self.tokens.popleft()) != wanted:
            raise self.refusal(token)

    def expression(self, precedence: int = 0) -> Node:
        """Read as far as the operators bind more tightly than `precedence`."""
        left = self.operand()
        while _INFIX.get(self.tokens[0], 0) > precedence:
            operator = self.tokens.popleft()
            if operator in COMPARISONS and left.kind in COMPARISONS:
                raise self.refusal(operator)
            # A power groups from the right, and the rest from the left.
            right = self.expression(_PREFIX["-"] if operator == "^" else _INFIX[operator])
            left = Node(operator, operands=(left, right))
        return left

    def operand(self) -> Node:
        token = self.tokens.popleft()
        if token in _PREFIX:
            return Node(token, operands=(self.expression(_PREFIX[token]),))
        if token == "(":
            inner = self.expression()
            self.expect(")")
            return Node(BRACKETS, operands=(inner,))
        if len(token) > 1 and token[0] in "`\"'":
            return Node(NAME if token[0] == "`" else TEXT, token[1:-1])
        if re.match(r"\.?\d", token) or token in ("TRUE", "FALSE", "Inf"):
            return Node(NUMBER, token)
        if not re.match(r"\w", token):
            raise self.refusal(token)
        if self.tokens[0] == "(":
            return self.call(token)
        return Node(NAME, "behaviour" if token == "behavior" else token)

    def call(self, function: str) -> Node:
        if function not in FUNCTIONS:
            raise self.refusal(f"{function}(")
        arguments: list[Node] = []
        while not arguments or self.tokens[0] == ",":
            self.tokens.popleft()
            if self.tokens[1] == "=":
                keyword = self.tokens.popleft()
                self.expect("=")
                arguments.append(Node("=", keyword, (self.expression(),)))
            else:
                arguments.append(self.expression())
        self.expect(")")
        return Node(CALL, function, tuple(arguments))


@lru_cache(maxsize=256)
def parsed(formula: str) -> Node:
    parser = _Parser(formula)
    tree = parser.expression()
    parser.expect("")
    return tree
