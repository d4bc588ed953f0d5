"""A formula, parsed and checked: a target on the left, regressors on the right."""

import functools
import itertools
import keyword
import math
import re
import textwrap
from collections.abc import Mapping, Sequence

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Factor, Term, Token

from tvp_models.data import transforms
from tvp_models.data.columns import loose_matches
from tvp_models.data.expression import BACKTICKS, Expression, Functions, quoted
from tvp_models.errors import ConfigError, listing, suggestion

_LIMIT = 5000  # of terms, and of columns
_EXAMPLE = "as in 'y ~ lag(y) + x'"
_ONE_TARGET = "must have one target on its left. Put arithmetic inside I()."
_KEYWORD, _MARK = re.compile(f"`({'|'.join(keyword.kwlist)})`"), " (a keyword)"
_INTERACTION_ORDERS = ("2", "3", "4")


class Formula:
    """`columns` are those of the data, for which a `.` stands. Without them, the text alone is checked.

    `further` right sides belong to the model's parts. The formula's `.` leaves out the columns that they read.
    """

    def __init__(
        self, text: str, functions: Functions, columns: Sequence[str] = (), further: Sequence[str] = ()
    ) -> None:
        left, right = _sides(text, columns)
        if len(left) != 1 or len(left[0].factors) != 1:
            raise ConfigError(f"The formula {quoted(text)} {_ONE_TARGET}")
        self.target = _expression(left[0].factors[0], functions)
        if clash := self.target.calls & set(transforms.NEEDING_ALL_ROWS):
            raise ConfigError(
                f"The left side of {quoted(text)} cannot use {clash.pop()}(). Transform the column beforehand."
            )
        if "1" in columns and ("`1`" in text or "." in tokenize(text)):
            raise ConfigError("A formula cannot tell a column named 1 from the intercept. Rename that column.")
        # formulaic leaves out of `.` only a target that is a bare column.
        free = [column for column in columns if column not in {column for column, _ in self.target.uses}]
        rights = [_sides(f"{split_formula(text)[0]} ~ {side}", free)[1] for side in further]
        taken = {column for factor in _factors(rights, functions) for column, _ in factor.uses}
        if columns:
            _, right = _sides(text, [column for column in free if column not in taken])
        self.factors = _factors([right, *rights], functions)
        # formulaic is left to code the categories and multiply the interactions, from columns named as the factors.
        self.rights = [
            formulaic.SimpleFormula([Term(map(_looked_up, term.factors)) for term in side]) for side in (right, *rights)
        ]
        self.regressor_uses = sorted({use for factor in self.factors for use in factor.uses})
        self.uses = sorted({*self.regressor_uses, *self.target.uses})
        used = {column for column, _ in self.uses}
        self.columns = [column for column in dict.fromkeys(columns) if column in used] + sorted(used - set(columns))
        self.categorical = {column for factor in self.factors for column in factor.categorical}
        self.longest_lag = max(lag for _, lag in self.uses)
        self.outputs = {column for column, lag in self.target.uses if lag == 0}
        if len(self.outputs) == 1 and (column := min(self.outputs), 0) in self.regressor_uses:
            raise ConfigError(f"The formula {quoted(text)} has its target on both sides. Did you mean lag({column})?")

    @classmethod
    def of(cls, text: str, functions: Functions, columns: Sequence[str], further: Sequence[str]) -> "Formula":
        """Many tables share one, unless it holds the user's code, or is to keep the mean and the sd of a column."""
        if not functions:
            shared = _shared(text, tuple(columns), tuple(further))
            if not any(factor.calls.intersection(transforms.STANDARDISING) for factor in shared.factors):
                return shared
        return cls(text, functions, columns, further)

    def is_solvable(self, frame: pd.DataFrame) -> bool:
        """Whether a value of the left side determines the entry of one column."""
        with np.errstate(all="ignore"):
            return len(self.outputs) == 1 and bool(self.target.solve(frame.iloc[:1], np.zeros(1, int), np.ones(1)))

    @property
    def feeds_back(self) -> bool:
        """Whether the regressors read earlier values of the target."""
        return any(column in self.outputs and lag for column, lag in self.regressor_uses)


@functools.lru_cache(16)
def _shared(text: str, columns: tuple[str, ...], further: tuple[str, ...]) -> Formula:
    return Formula(text, {}, columns, further)


def names_in(text: str, functions: Functions, further: Sequence[str] = ()) -> set[str]:
    """The columns that a formula spells out, with those that it takes away from a `.`."""
    return set(_names_in(text, tuple(functions), tuple(further)))


@functools.lru_cache(64)
def _names_in(text: str, functions: tuple[str, ...], further: tuple[str, ...]) -> tuple[str, ...]:
    read = Formula(text, dict.fromkeys(functions, np.asarray), further=further).columns  # it calls no function
    tokens = [token for side in (text, *further) for token in tokenize(side)]
    return *read, *(token.token for token in tokens if token.kind is Token.Kind.NAME)


def note_on_removed_names(sides: Sequence[str], columns: Sequence[object]) -> str:
    """A misspelt name after a minus removes nothing, and so leaves its column among the regressors."""
    for side in sides:
        tokens = list(tokenize(side))
        after_minus = itertools.dropwhile(lambda token: not _is_minus(token), tokens if "." in tokens else [])
        names = [token.token for token in after_minus if token.kind is Token.Kind.NAME and token != "."]
        if absent := [name for name in names if not loose_matches(name, list(map(str, columns)))]:
            return (
                f"The data have no column {listing(map(repr, absent))} for {quoted(side)} to leave out. "
                + suggestion(absent[0], columns)
            )
    return ""


def _is_minus(token: Token) -> bool:
    return token.kind is Token.Kind.OPERATOR and token.token.endswith("-")


def split_formula(text: str) -> tuple[str, str]:
    """The left side and the right. A ~ inside backticks, quotes or brackets is no divide. Without one, all is right."""
    for token in tokenize(text):
        if token.kind is Token.Kind.OPERATOR and "~" in token.token:
            tilde = text.index("~", token.source_start)
            return text[:tilde].strip(), text[tilde + 1 :].strip()
    return "", text.strip()


def as_term(column: str) -> str:
    """A column's name as a formula spells it."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def term_name(term: Term) -> str:
    """Of a term that is one factor of numbers, as formulaic names its column."""
    (factor,) = term.factors
    return "Intercept" if _is_number(factor) else factor.expr


def _sides(text: object, columns: Sequence[str]) -> tuple[formulaic.SimpleFormula, formulaic.SimpleFormula]:
    if not isinstance(text, str):
        raise ConfigError(f"The formula must be text, {_EXAMPLE}, not {quoted(text)}.")
    return _parsed(text, tuple(columns))


@functools.lru_cache(64)  # a batch has one formula for all its series
def _parsed(text: str, columns: tuple[str, ...]) -> tuple[formulaic.SimpleFormula, formulaic.SimpleFormula]:
    try:
        _refuse_misread_operators(text)
        _check_expansion(marked := _with_marked_keywords(text), len(columns))
        parsed = formulaic.Formula.from_spec(marked, context={"__formulaic_variables_available__": list(columns)})
    except ConfigError:
        raise
    except (FormulaicError, RecursionError, SyntaxError, ValueError) as error:
        reason = textwrap.shorten(str(error).splitlines()[0], 200)
        raise ConfigError(f"Cannot read the formula {quoted(text)}: {reason} {BACKTICKS}") from None
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not (isinstance(left, formulaic.SimpleFormula) and isinstance(right, formulaic.SimpleFormula)):
        raise ConfigError(f"The formula {quoted(text)} must have a target, one ~ and the regressors, {_EXAMPLE}.")
    return _unmarked(left), _unmarked(right)


def _with_marked_keywords(text: str) -> str:
    """Inside a call, formulaic drops the backticks of a column such as `yield`, and then cannot read it."""
    for token in tokenize(text):
        if token.kind is Token.Kind.PYTHON:
            text = text.replace(token.token, _KEYWORD.sub(rf"`\1{_MARK}`", token.token))
    return text


def _unmarked(side: formulaic.SimpleFormula) -> formulaic.SimpleFormula:
    def unmarked(factor: Factor) -> Factor:
        return Factor(factor.expr.replace(_MARK, ""), eval_method=factor.eval_method)

    return formulaic.SimpleFormula([Term(map(unmarked, term.factors)) for term in side]) if _MARK in str(side) else side


def _refuse_misread_operators(text: str) -> None:
    """Between terms, an operator acts on sets of terms. Written as arithmetic, it would quietly give another model."""
    tokens = list(tokenize(text))
    operators = [token.token if token.kind is Token.Kind.OPERATOR else "" for token in tokens]
    tilde = next((at for at, operator in enumerate(operators) if "~" in operator), 0)
    if any(operators[:tilde]):
        raise ConfigError(f"The formula {quoted(text)} {_ONE_TARGET}")
    expands = "." in tokens or bool({"*", "**", "^"} & set(operators))
    for before, operator, after in zip(tokens, operators[1:], tokens[2:], strict=False):
        if operator in ("**", "^") and (before != ")" or after.token not in _INTERACTION_ORDERS):
            advice = "a power as I(x**2); (a + b + c)**2 gives the interactions up to the order 2, 3 or 4"
        elif operator == "/":
            advice = "a ratio as I(a / b), and nested terms as a + a:b"
        elif operator.endswith("-") and after.token not in ("0", "1") and not expands:
            advice = "a difference as I(a - b); a bare minus only removes a term"
        else:
            continue
        raise ConfigError(f"In the formula {quoted(text)}, {operator} is not arithmetic. Write {advice}. {BACKTICKS}")


def _factors(sides: Sequence[formulaic.SimpleFormula], functions: Functions) -> list[Expression]:
    factors = {factor for side in sides for term in side for factor in term.factors if not _is_number(factor)}
    return [_expression(factor, functions) for factor in sorted(factors)]


def _looked_up(factor: Factor) -> Factor:
    return factor if _is_number(factor) else Factor(factor.expr, eval_method=Factor.EvalMethod.LOOKUP)


def _is_number(factor: Factor) -> bool:
    return factor.eval_method is Factor.EvalMethod.LITERAL


def _expression(factor: Factor, functions: Functions) -> Expression:
    return Expression(factor.expr, functions, is_column=factor.eval_method is Factor.EvalMethod.LOOKUP)


def _check_expansion(text: str, columns: int) -> None:
    """Count the terms before formulaic spends minutes on expanding them. `columns` is how many a `.` stands for."""
    tree = DefaultFormulaParser().get_ast(text)
    nodes = [tree] if isinstance(tree, ASTNode) else []
    for node in nodes:  # a sum is as deep as it is long, which is too deep for recursion
        nodes.extend(part for part in node.args if isinstance(part, ASTNode))
    counts: dict[int, int] = {}
    for node in reversed(nodes):
        symbol, parts = node.operator.symbol, [counts.get(id(part), 1) for part in node.args]
        if symbol in ("**", "^"):
            total = sum(math.comb(parts[0], order + 1) for order in range(int(str(node.args[1]))))
        elif symbol in ("*", ":", "in"):
            total = math.prod(parts) + sum(parts) * (symbol != ":")
        else:
            total = columns if symbol == "." else sum(parts)
        counts[id(node)] = _allowed(total, "terms", "Use fewer terms; for thousands of signals, use STSC.")


def check_columns(sides: Sequence[formulaic.SimpleFormula], levels: Mapping[str, int]) -> None:
    """`levels` has the number of categories of each factor that has any."""
    total = sum(math.prod(levels.get(factor.expr, 1) for factor in term.factors) for side in sides for term in side)
    if levels:
        name = max(levels, key=lambda name: levels[name])
        _allowed(total, "columns", f"{name!r} has {levels[name]:,} categories. Group them, or leave it out.")


def _allowed(count: int, things: str, advice: str) -> int:
    if count > _LIMIT:
        raise ConfigError(f"The formula expands to about {count:,} {things}, and the limit is {_LIMIT:,}. {advice}")
    return count
