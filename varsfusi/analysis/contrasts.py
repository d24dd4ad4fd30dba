"""Contrasts such as `left - right` or `(a + b) / 2 - rest`. They are parsed, and never run as code.

A name is written as it is, hyphens and spaces included; the longest that fits is taken. In quotes it is never
mistaken for a number or a sum.
"""

import re
from collections.abc import Sequence

import numpy as np

from varsfusi.errors import InputError, first_few

_MAX_CHARACTERS = 2000
_MAX_DEPTH = 20
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_QUOTED = re.compile(r"""(["'`])(.*?)\1""")
_WORD = re.compile(r"[^\s(),*/+-]+")

_Value = float | np.ndarray
"""A number, or a weight for each name."""


class _Parser:
    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text = text
        self.names = list(names)
        self.rest = text.strip()

    def error(self, cause: str) -> InputError:
        return InputError(
            f"the contrast {self.text[:80]!r} {cause}", "Write it like a - b, or (a + b) / 2 - c."
        )

    def advance(self, count: int) -> None:
        self.rest = self.rest[count:].lstrip()

    def take(self, symbols: str) -> str | None:
        """The next character, if it is one of these. A typeset minus counts as one."""
        symbol = self.rest[:1].replace("\u2212", "-").replace("\u2013", "-")
        if not symbol or symbol not in symbols:
            return None
        self.advance(1)
        return symbol

    def sum(self, depth: int) -> _Value:
        total = self.product(depth)
        while sign := self.take("+-"):
            term = self.product(depth)
            if np.ndim(term) != np.ndim(total):
                raise self.error("adds a number to a condition")
            total = total + term if sign == "+" else total - term
        return total

    def product(self, depth: int) -> _Value:
        value = self.factor(depth, prefer_number=False)
        while symbol := self.take("*/"):
            other = self.factor(depth, prefer_number=symbol == "/" or np.ndim(value) > 0)
            if np.ndim(other) and (symbol == "/" or np.ndim(value)):
                raise self.error("multiplies or divides by a condition")
            if symbol == "/" and other == 0:
                raise self.error("divides by zero")
            value = value * other if symbol == "*" else value / other
        return value

    def factor(self, depth: int, prefer_number: bool) -> _Value:
        if depth > _MAX_DEPTH:
            raise self.error(f"is nested more than {_MAX_DEPTH} deep")
        name = self.longest_name()
        number = _NUMBER.match(self.rest)
        if number and len(number[0]) >= len(name or ""):
            multiplies = self.rest[number.end() :].lstrip().startswith("*")
            if name != number[0] or prefer_number or multiplies:
                self.advance(number.end())
                return float(number[0])
        if name is not None:
            return self.weights_of(name, len(name))
        if quoted := _QUOTED.match(self.rest):
            return self.weights_of(quoted[2], quoted.end())
        if sign := self.take("+-"):
            value = self.factor(depth + 1, prefer_number)
            return value if sign == "+" else -value
        if self.take("("):
            value = self.sum(depth + 1)
            if not self.take(")"):
                raise self.error("lacks a closing bracket")
            return value
        if word := _WORD.match(self.rest):
            return self.weights_of(word[0], word.end())
        raise self.error(
            f"has {self.rest[:20]!r} where a condition should be" if self.rest else "ends too early"
        )

    def longest_name(self) -> str | None:
        fitting = [
            name for name in self.names if name and re.match(rf"{re.escape(name)}(?![\w.])", self.rest)
        ]
        return max(fitting, key=len, default=None)

    def weights_of(self, name: str, length: int) -> np.ndarray:
        if name not in self.names:
            raise InputError(
                f"the contrast {self.text[:80]!r} names {name[:40]!r}, which is no condition",
                f"Choose from {first_few(self.names, 20)}.",
            )
        self.advance(length)
        return np.eye(len(self.names))[self.names.index(name)]


def contrast_rows(text: str, names: Sequence[str]) -> np.ndarray:
    """(contrasts, names): the weights of one contrast, or of several with commas between them."""
    parser = _Parser(text, names)
    if len(text) > _MAX_CHARACTERS:
        raise parser.error(f"is longer than the limit of {_MAX_CHARACTERS} characters")
    with np.errstate(all="ignore"):
        rows = [parser.sum(0)]
        while parser.take(","):
            rows.append(parser.sum(0))
    if parser.rest:
        raise parser.error(f"goes on with {parser.rest[:20]!r} where a sign should be")
    if not all(isinstance(row, np.ndarray) for row in rows):
        raise parser.error(f"names none of the conditions {first_few(list(names))}")
    weights = np.array(rows)
    if not np.all(weights.any(axis=1)) or not np.isfinite(weights).all():
        raise parser.error("cancels out, or is not finite")
    return weights


def contrast_weights(text: str, names: Sequence[str]) -> np.ndarray:
    """A weight for each of the `names`."""
    if len(rows := contrast_rows(text, names)) > 1:
        raise InputError(
            f"the contrast {text[:80]!r} has a comma", "Several contrasts at once are an F test."
        )
    return rows[0]
