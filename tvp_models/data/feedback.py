"""How the right side of a formula reads its left side, so that a forecast can feed its paths back."""

import ast
import copy
from collections.abc import Iterator
from typing import Self

import numpy as np
import pandas as pd

from tvp_models.data.design import Design, is_unknown
from tvp_models.data.expression import Expression
from tvp_models.data.formula import Formula


def left_columns(formula: Formula) -> list[str]:
    """Those that the left side reads without a lag, in the order of writing."""
    return [column] if (column := formula.target.column) else _Editable(formula.target).present_columns()


def outcome_of(formula: Formula) -> str:
    """The column that no forecast may read: the first on the left that is no regressor of the same period."""
    columns = left_columns(formula) or [min(formula.target.uses)[0]]
    return next((column for column in columns if (column, 0) not in formula.regressor_uses), columns[0])


def with_feedback(design: Design, frame: pd.DataFrame) -> tuple[Design, pd.DataFrame]:
    """The same regressors, written in terms of one more column, whose values follow from those of the left side.

    In `I(sales / pop) ~ lag(sales / pop)` that column is the ratio, and likewise under `log(sales / pop)`. In
    `I(sales / pop) ~ lag(sales)` it is `sales`, which then takes `pop` to compute. If no part of the left side covers
    all readings of the outcome, it is the whole left side, and the other readings stay unknown.
    """
    formula = design.formula
    is_one_column = len({column for column, _ in formula.target.uses}) == 1
    if not formula.feeds_back or (is_one_column and formula.is_solvable(frame)):
        return design, frame
    outcome, name = outcome_of(formula), f"part of {formula.target.text}"
    parts = list(_Editable(formula.target).layers(outcome))
    options = [(part, _in_terms_of(formula, part, name)) for part in parts]
    covering = ((part, rewritten) for part, rewritten in options if outcome not in dict(rewritten.uses))
    part, rewritten = next(covering, options[0])
    design = copy.copy(design)
    design.formula = rewritten
    values = np.where(is_unknown(frame, part.uses), np.nan, part.evaluate(frame))
    return design, frame.assign(**{name: values})


def columns_needed(design: Design) -> set[str]:
    """Those that a forecast reads from the data, and does not simulate."""
    formula = with_feedback(design, design.frame)[0].formula
    uses = formula.uses if formula.feeds_back else formula.regressor_uses
    return {column for column, _ in uses if column in design.frame} - {outcome_of(design.formula)}


def _in_terms_of(formula: Formula, part: "_Editable", name: str) -> Formula:
    rewritten = copy.copy(formula)
    rewritten.target = _Editable(formula.target).replacing(part, name)
    rewritten.factors = [_Editable(factor).replacing(part, name) for factor in formula.factors]
    rewritten.regressor_uses = sorted({use for factor in rewritten.factors for use in factor.uses})
    rewritten.uses = sorted({*rewritten.regressor_uses, *rewritten.target.uses})
    rewritten.outputs = {name}
    return rewritten


class _Editable(Expression):
    """A copy of an expression, which is solved for the column `unknown` and takes the others as given."""

    def __init__(self, expression: Expression) -> None:
        vars(self).update(vars(expression))
        self._tree, self._moments = copy.deepcopy((self._tree, self._moments))
        self._unknown = ""

    def present_columns(self) -> list[str]:
        return list(dict.fromkeys(column for column, lag in self._read(self._tree) if lag == 0))

    def layers(self, column: str) -> Iterator["_Editable"]:
        """Itself, and then what is left as each operation on the way to the column is undone."""
        self._unknown, node = column, self._tree
        while True:
            layer = _Editable(self)
            layer._tree, layer.uses = node, set(self._read(node))
            yield layer
            peeled = self._peel(node, lambda operand: np.zeros(1))  # only the route matters
            if peeled is None:
                return
            node = peeled[0]

    def replacing(self, part: "_Editable", name: str) -> Self:
        """With the column `name` in place of the part, and its lags in place of the part's."""
        self._tree = self._replaced(self._tree, part, name)
        self._unknown, self.uses = name, set(self._read(self._tree))
        return self

    def spelling(self, node: ast.expr | None = None, lag: int = 0) -> object:
        """Equal for two ways to write one lag, such as `lag(a / b)` and `I(lag(a) / lag(b))`."""
        node = node or self._tree
        match node:
            case ast.Name(id=name):
                return self._columns.get(name, name), lag
            case ast.Constant(value=value):
                return value
            case ast.Call(args=[argument, *_]) if self._name(node) not in self._functions:
                if self._name(node) == "I":
                    return self.spelling(argument, lag)
                if self._name(node) == "lag":
                    return self.spelling(argument, lag + self._offset(node))
                if self._name(node) == "diff":
                    return ast.Sub, self.spelling(argument, lag), self.spelling(argument, lag + self._offset(node))
                return self._name(node), self.spelling(argument, lag)
            case ast.Call(args=arguments, keywords=keywords):
                named = {keyword.arg: self.spelling(keyword.value, lag) for keyword in keywords}
                return self._name(node), [self.spelling(argument, lag) for argument in arguments], named
            case (
                ast.BinOp(left=left, op=operator, right=right)
                | ast.Compare(left=left, ops=[operator], comparators=[right])
            ):
                return type(operator), self.spelling(left, lag), self.spelling(right, lag)
        assert isinstance(node, ast.UnaryOp)
        return type(node.op), self.spelling(node.operand, lag)

    def _replaced(self, node: ast.expr, part: "_Editable", name: str) -> ast.expr:
        if isinstance(node, ast.Constant) or not (lags := [lag for _, lag in self._read(node)]):
            return node
        if self.spelling(node) == part.spelling(lag=min(lags)):
            column = ast.Name(name, ast.Load())
            return ast.Call(ast.Name("lag", ast.Load()), [column, ast.Constant(min(lags))], []) if min(lags) else column
        match node:
            case ast.UnaryOp():
                node.operand = self._replaced(node.operand, part, name)
            case ast.BinOp():
                node.left = self._replaced(node.left, part, name)
                node.right = self._replaced(node.right, part, name)
            case ast.Compare():
                node.left = self._replaced(node.left, part, name)
                node.comparators = [self._replaced(node.comparators[0], part, name)]
            case ast.Call() if self._name(node) != "C":
                node.args = [self._replaced(argument, part, name) for argument in node.args]
                for keyword in node.keywords:
                    keyword.value = self._replaced(keyword.value, part, name)
        return node

    def _is_present(self, node: ast.expr) -> bool:
        return (self._unknown, 0) in self._read(node)
