"""One factor of a formula, such as `log(lag(x, 2))`.

formulaic would run a factor as Python code. It is checked against an allow-list and computed here instead, so that a
config or a saved fit can run no code.
"""

import ast
import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import numpy.typing as npt
import pandas as pd

from tvp_models.data import transforms
from tvp_models.data.contrasts import Coding
from tvp_models.errors import ConfigError, DataError, suggestion

Functions = Mapping[str, Callable[..., npt.ArrayLike]]

BACKTICKS = "A column whose name has spaces, dots or signs needs backticks: `real gdp`."


def quoted(text: object) -> str:
    """A formula or a part of one, for a message. A long one loses its middle."""
    whole = repr(text)
    return whole if len(whole) <= 200 else f"{whole[:120]} ... {whole[-60:]}"


class Expression:
    """One expression of a formula, such as `log(lag(y))`.

    `uses` holds each (column, lag) that it reads, `calls` the names of the functions, and `coding` the contrasts that
    `C()` names, if any. `center` and `scale` keep the mean and sd of the first frame that they see.
    """

    def __init__(self, text: str, functions: Functions, is_column: bool = False) -> None:
        self.text, self._functions = text, functions
        self._columns: dict[str, str] = {}
        self._moments: dict[ast.expr, tuple[float, float]] = {}
        self.calls: set[str] = set()
        self.categorical: set[str] = set()
        self.coding: Coding | None = None
        source = self._alias(text) if is_column else re.sub(r"`([^`]*)`", lambda match: self._alias(match[1]), text)
        try:
            self._tree = ast.parse(source.strip(), mode="eval").body
            self.uses = set(self._read(self._tree))
        except RecursionError:
            raise self._refusal("it is too long for one term. Add its result to the data as a column.") from None
        except SyntaxError:
            raise self._refusal(f"it is not valid. {BACKTICKS}") from None
        if not self.uses:
            raise self._refusal("it uses no column.")

    def evaluate(self, frame: pd.DataFrame) -> pd.Series:
        """Floats or categories."""
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, frame)
        except ConfigError:
            raise
        except (ArithmeticError, TypeError, ValueError) as error:
            text = [name for name, _ in sorted(self.uses) if isinstance(frame[name].dtype, pd.CategoricalDtype)]
            hint = f" Column {text[0]!r} holds categories, not numbers." if text else ""
            raise DataError(f"{quoted(self.text)} cannot be computed from these data: {error}.{hint}") from error

    @property
    def column(self) -> str | None:
        """If it is nothing but one."""
        return self._columns.get(self._tree.id, self._tree.id) if isinstance(self._tree, ast.Name) else None

    @property
    def user_calls(self) -> list[str]:
        """The functions among its `calls` that the user has passed."""
        return sorted(self.calls & set(self._functions))

    def solve(self, frame: pd.DataFrame, rows: np.ndarray, values: np.ndarray) -> tuple[str, np.ndarray] | None:
        """The column, and its entries in `rows`, that give the expression these values there. None if not unique."""
        if (found := self.chain(frame, rows)) is None:
            return None
        column, chain = found
        for name, operand in chain.steps:
            if name == "y ** c":  # it has none for a negative value
                return None
            values = transforms.INVERTIBLE[name].inverse(values, operand)
        return column, values

    def chain(
        self, frame: pd.DataFrame | Mapping[str, pd.DataFrame], rows: np.ndarray
    ) -> tuple[str, transforms.Chain] | None:
        """The column, and the steps from it to the expression in `rows`. None if they cannot be undone.

        In place of a column, `frame` may hold a table with a column for each draw.
        """

        def known(other: ast.expr) -> np.ndarray:
            with np.errstate(all="ignore"):
                values = np.asarray(self._value(other, frame), float)
            return values[rows].T if values.ndim else values

        node, steps = self._tree, []
        while not isinstance(node, ast.Name):
            if (peeled := self._peel(node, known)) is None:
                return None
            node, step = peeled
            steps.append(step)
        return self._columns.get(node.id, node.id), transforms.Chain(tuple(steps))

    def _peel(self, node: ast.expr, known: Callable[[ast.expr], np.ndarray]) -> tuple[ast.expr, transforms.Step] | None:
        """The outermost operation, and what it acts on."""
        match node:
            case ast.Call() if self._name(node) in self._functions:
                return None
            case ast.UnaryOp(op=op, operand=operand):
                return operand, transforms.Step("y * c", -1.0 if isinstance(op, ast.USub) else 1.0)
            case ast.Call(args=[argument, *_]) if self._name(node) == "diff":
                earlier = ast.Call(ast.Name("lag", ast.Load()), node.args, node.keywords)
                return argument, transforms.Step("y - c", known(earlier))
            case ast.Call(args=[argument]) if self._name(node) in transforms.INVERTIBLE:
                return argument, transforms.Step(self._name(node))
            case ast.BinOp(left=left, op=op, right=right) if self._is_present(left) != self._is_present(right):
                first = self._is_present(left)
                unknown, other = (left, known(right)) if first else (right, known(left))
                match op:
                    case ast.Add():
                        return unknown, transforms.Step("y + c", other)
                    case ast.Sub():
                        return unknown, transforms.Step("y - c" if first else "c - y", other)
                    case ast.Mult():
                        return unknown, transforms.Step("y * c", other)
                    case ast.Div():
                        return unknown, transforms.Step("y / c" if first else "c / y", other)
                    case ast.Pow() if first and not other.ndim and other % 1:  # only then is y known to be positive
                        return unknown, transforms.Step("y ** c", other)
        return None

    def _is_present(self, node: ast.expr) -> bool:
        return any(lag == 0 for _, lag in self._read(node))

    def _value(self, node: ast.expr, frame: pd.DataFrame) -> pd.Series:
        """A constant stays a scalar, which pandas broadcasts."""
        match node:
            case ast.Name(id=name):
                return frame[self._columns.get(name, name)]
            case ast.Constant(value=constant):
                return constant
            case ast.UnaryOp(op=sign, operand=operand):
                return transforms.SIGNS[type(sign)](self._value(operand, frame))
            case ast.BinOp(left=left, op=op, right=right):
                # As a float, a product of constants cannot wrap around.
                return transforms.ARITHMETIC[type(op)](self._value(left, frame) * 1.0, self._value(right, frame))
            case ast.Compare(left=left, ops=[comparison], comparators=[right]):
                return self._compare(comparison, self._value(left, frame), self._value(right, frame))
        assert isinstance(node, ast.Call)
        return self._call(node, frame)

    def _compare(self, comparison: ast.cmpop, left: pd.Series, right: pd.Series | float | str) -> pd.Series:
        known = left.cat.categories if isinstance(getattr(left, "dtype", None), pd.CategoricalDtype) else ()
        if (isinstance(right, str) or (len(known) and np.isscalar(right))) and right not in known:
            hint = suggestion(right, known) if len(known) else "It holds numbers."
            raise self._refusal(f"the column has no category {right!r}. {hint}")
        return transforms.COMPARISONS[type(comparison)](left, right) * 1.0

    def _call(self, node: ast.Call, frame: pd.DataFrame) -> pd.Series:
        if self._name(node) == "C" and "C" not in self._functions:
            return self._value(node.args[0], frame)
        name, arguments = self._name(node), [self._value(argument, frame) for argument in node.args]
        keywords = {str(keyword.arg): self._value(keyword.value, frame) for keyword in node.keywords}
        if name in self._functions:
            result = np.asarray(self._functions[name](*arguments, **keywords), float)
            return pd.Series(result, frame.index)
        if name in transforms.STANDARDISING:
            values = arguments[0]
            mean, sd = self._moments.setdefault(node, (values.mean(), (values.std() or 1) if name == "scale" else 1))
            return (values - mean) / sd
        return transforms.FUNCTIONS[name](*arguments, **keywords)

    def _read(self, node: ast.expr) -> Iterator[tuple[str, int]]:
        """Yield the columns and lags below `node`, and refuse whatever is not on the allow-list."""
        match node:
            case ast.Name(id=name):
                yield self._columns.get(name, name), 0
            case ast.Constant(value=int() | float()):
                pass
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in transforms.SIGNS:
                yield from self._read(operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in transforms.ARITHMETIC:
                yield from self._read(left)
                yield from self._read(right)
            case ast.BinOp(op=ast.BitXor()):
                raise self._refusal("write a power with **, as in I(x**2).")
            case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in transforms.COMPARISONS:
                yield from self._read(left)
                if not (isinstance(right, ast.Constant) and isinstance(right.value, str)):
                    yield from self._read(right)
            case ast.Call():
                yield from self._read_call(node)
            case _:
                raise self._refusal(f"it may hold only columns, numbers, arithmetic and named functions. {BACKTICKS}")

    def _read_call(self, node: ast.Call) -> Iterator[tuple[str, int]]:
        name = self._name(node)
        self.calls.add(name)
        if name in self._functions:
            for argument in (*node.args, *(keyword.value for keyword in node.keywords)):
                yield from self._read(argument)
            return
        if name not in transforms.CALLABLE:
            known = suggestion(name, [*transforms.CALLABLE, *self._functions])
            advice = "From Python, pass your own in `functions`."
            raise self._refusal(f"there is no function {name!r}. {known} {advice} {BACKTICKS}")
        if not node.args or (name not in (*transforms.SHIFTS, "C") and (node.args[1:] or node.keywords)):
            raise self._refusal(f"{name} takes one argument.")
        uses = list(self._read(node.args[0]))
        if not uses and name in (*transforms.SHIFTS, *transforms.NEEDING_ALL_ROWS):
            raise self._refusal(f"{name} needs a column.")
        if name == "C":
            self._mark_categorical(node.args[0])
            try:
                self.coding = Coding.of(node) if node.args[1:] or node.keywords else None
            except ConfigError as error:
                raise self._refusal(str(error)) from None
        if name != "lag":
            yield from uses
        if name in transforms.SHIFTS:
            offset = self._offset(node)
            yield from ((column, lag + offset) for column, lag in uses)

    def _mark_categorical(self, node: ast.expr) -> None:
        while isinstance(node, ast.Call) and self._name(node) == "lag":
            node = node.args[0]
        if not isinstance(node, ast.Name):
            raise self._refusal("C takes a column or a lag of one.")
        self.categorical.add(self._columns.get(node.id, node.id))

    def _offset(self, node: ast.Call) -> int:
        match node.args[1:], node.keywords:
            case [], []:
                return 1
            case ([ast.Constant(value=int(offset))], []) | ([], [ast.keyword("offset", ast.Constant(int(offset)))]):
                if offset > 0:
                    return offset
        raise self._refusal("the lag must be a whole number of 1 or more. A negative one would read the future.")

    def _name(self, node: ast.Call) -> str:
        match node.func:
            case ast.Name(id=name):
                return name
            case ast.Attribute(value=ast.Name(id="np"), attr=name) if name in transforms.NUMPY_FUNCTIONS:
                return name
        raise self._refusal(f"it may call only these functions: {', '.join(transforms.CALLABLE)}.")

    def _alias(self, column: str) -> str:
        alias = f"_column_{len(self._columns)}_"
        self._columns[alias] = column
        return alias

    def _refusal(self, reason: str) -> ConfigError:
        return ConfigError(f"The formula cannot use {quoted(self.text)}: {reason}")
