"""One factor of a formula, such as `log(lag(x, 2))`.

formulaic runs factors as Python code. Each is checked against an allow-list here first, so that a config or a saved
fit can run no code.
"""

import ast
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from tvp_models.data import transforms
from tvp_models.errors import ConfigError, suggestion

Functions = Mapping[str, Callable[..., Any]]

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_BACKTICKS = "A column whose name has spaces, dots or signs needs backticks: `real gdp`."


class Expression:
    """Attributes: `uses` holds each (column, lag) that it reads, and `calls` the names of the functions."""

    def __init__(self, text: str, functions: Functions, is_column: bool = False) -> None:
        self.text, self._functions = text, functions
        self._columns: dict[str, str] = {}
        self.calls: set[str] = set()
        self.categorical: set[str] = set()
        source = self._alias(text) if is_column else re.sub(r"`([^`]*)`", lambda match: self._alias(match[1]), text)
        try:
            self._tree = ast.parse(source.strip(), mode="eval").body
        except SyntaxError:
            self._refuse(f"it is not valid. {_BACKTICKS}")
        self.uses = set(self._read(self._tree))
        if not self.uses:
            self._refuse("it uses no column.")

    def evaluate(self, frame: pd.DataFrame) -> np.ndarray:
        return self._value(self._tree, frame)

    def solve(self, frame: pd.DataFrame, rows: np.ndarray, values: np.ndarray) -> tuple[str, np.ndarray] | None:
        """The column, and its entries in `rows`, that give the expression these values there. None if there is no one."""
        node = self._tree
        while not isinstance(node, ast.Name):
            if (step := self._undo(node, values, lambda other: self._value(other, frame)[rows])) is None:
                return None
            node, values = step
        return self._columns.get(node.id, node.id), values

    def _undo(self, node: ast.expr, values: Any, known: Callable[[ast.expr], Any]) -> tuple[ast.expr, Any] | None:
        """Peel off the outermost operation."""
        match node:
            case ast.UnaryOp(op=op, operand=operand):
                return operand, -values if isinstance(op, ast.USub) else values
            case ast.Call(args=[argument, *_]) if self._name(node) == "diff":
                earlier = ast.Call(ast.Name("lag", ast.Load()), node.args, node.keywords)
                return argument, values + known(ast.fix_missing_locations(earlier))
            case ast.Call(args=[argument]) if self._name(node) in transforms.INVERSES:
                return argument, transforms.INVERSES[self._name(node)](values)
            case ast.BinOp(left=left, op=op, right=right) if self._is_present(left) != self._is_present(right):
                first = self._is_present(left)
                unknown, other = (left, known(right)) if first else (right, known(left))
                match op:
                    case ast.Add():
                        return unknown, values - other
                    case ast.Sub():
                        return unknown, values + other if first else other - values
                    case ast.Mult():
                        return unknown, values / other
                    case ast.Div():
                        return unknown, values * other if first else other / values
        return None

    def _is_present(self, node: ast.expr) -> bool:
        return any(lag == 0 for _, lag in self._read(node))

    def _value(self, node: ast.expr, frame: pd.DataFrame) -> np.ndarray:
        columns = {name: frame[name] for name in frame} | {alias: frame[name] for alias, name in self._columns.items()}
        code = compile(ast.Expression(node), "<formula>", "eval")
        value = eval(code, {"__builtins__": {}}, transforms.NAMESPACE | dict(self._functions) | columns)
        return np.broadcast_to(np.asarray(value, float), len(frame))

    def _read(self, node: ast.expr) -> Iterator[tuple[str, int]]:
        """Yield the columns and lags below `node`, and refuse whatever is not on the allow-list."""
        match node:
            case ast.Name(id=name):
                yield self._columns.get(name, name), 0
            case ast.Constant(value=int() | float()):
                pass
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                yield from self._read(operand)
            case ast.BinOp(left=left, op=op, right=right) if isinstance(op, _ARITHMETIC):
                uses = [*self._read(left), *self._read(right)]
                if isinstance(op, ast.Pow) and not uses:
                    self._refuse("a power must involve a column. Write the number itself.")
                yield from uses
            case ast.Compare(left=left, ops=[op], comparators=[right]) if isinstance(op, _COMPARISONS):
                yield from self._read(left)
                if not isinstance(right, ast.Constant):
                    yield from self._read(right)
            case ast.Call():
                yield from self._read_call(node)
            case _:
                self._refuse(f"it may hold only columns, numbers, arithmetic and named functions. {_BACKTICKS}")

    def _read_call(self, node: ast.Call) -> Iterator[tuple[str, int]]:
        name = self._name(node)
        self.calls.add(name)
        if name in self._functions:
            for argument in (*node.args, *(keyword.value for keyword in node.keywords)):
                yield from self._read(argument)
            return
        if name not in transforms.CALLABLE:
            known = suggestion(name, [*transforms.CALLABLE, *self._functions])
            self._refuse(f"there is no function {name!r}. {known} From Python, pass your own in `functions`.")
        if not node.args or (name not in transforms.SHIFTS and (node.args[1:] or node.keywords)):
            self._refuse(f"{name} takes one argument.")
        uses = list(self._read(node.args[0]))
        if not uses and name in (*transforms.SHIFTS, *transforms.NEEDING_ALL_ROWS):
            self._refuse(f"{name} needs a column.")
        if name == "C":
            self._mark_categorical(node.args[0])
        if name != "lag":
            yield from uses
        if name in transforms.SHIFTS:
            offset = self._offset(node)
            yield from ((column, lag + offset) for column, lag in uses)

    def _mark_categorical(self, node: ast.expr) -> None:
        while isinstance(node, ast.Call) and self._name(node) == "lag":
            node = node.args[0]
        if not isinstance(node, ast.Name):
            self._refuse("C takes a column or a lag of one.")
        self.categorical.add(self._columns.get(node.id, node.id))

    def _offset(self, node: ast.Call) -> int:
        match node.args[1:], node.keywords:
            case [], []:
                return 1
            case ([ast.Constant(value=int(offset))], []) | ([], [ast.keyword("offset", ast.Constant(int(offset)))]):
                if offset > 0:
                    return offset
        self._refuse(
            "the lag must be a whole number of 1 or more, as in lag(x, 2). A negative one would read the future."
        )

    def _name(self, node: ast.Call) -> str:
        match node.func:
            case ast.Name(id=name):
                return name
            case ast.Attribute(value=ast.Name(id="np"), attr=name) if name in transforms.NUMPY_FUNCTIONS:
                return name
        self._refuse(f"it may call only these functions: {', '.join(transforms.CALLABLE)}.")

    def _alias(self, column: str) -> str:
        alias = f"_column_{len(self._columns)}_"
        self._columns[alias] = column
        return alias

    def _refuse(self, reason: str) -> NoReturn:
        raise ConfigError(f"The formula cannot use {self.text!r}: {reason}")
