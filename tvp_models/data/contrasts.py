"""How `C()` codes a column's categories, as in `C(month, Sum)` or `C(regime, Treatment('peg'))`."""

import ast
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from formulaic.transforms import contrasts

from tvp_models.errors import ConfigError, DataError, listing, suggestion

Category = str | float

_KINDS: dict[str, Callable[..., contrasts.Contrasts]] = {
    "treatment": contrasts.TreatmentContrasts,
    "sas": contrasts.SASContrasts,
    "sum": contrasts.SumContrasts,
    "helmert": contrasts.HelmertContrasts,
    "diff": contrasts.DiffContrasts,
    "poly": contrasts.PolyContrasts,
}
_USAGE = "Write C(x), C(x, Sum), C(x, Treatment('a')) or C(x, Poly, levels=['a', 'b', 'c'])."


class Coding(NamedTuple):
    kind: str = "treatment"
    base: Category | None = None
    levels: tuple[Category, ...] | None = None

    @classmethod
    def of(cls, call: ast.Call) -> "Coding":
        """From the arguments of `C` after its column. They are read, and never run."""
        keywords = {keyword.arg: keyword.value for keyword in call.keywords}
        given = [*call.args[1:], *([keywords.pop("contrasts")] if "contrasts" in keywords else [])]
        levels = keywords.pop("levels", None)
        if keywords or len(given) > 1 or not isinstance(levels, ast.List | ast.Tuple | None):
            raise ConfigError(f"C takes a column, its contrasts and its levels. {_USAGE}")
        coding = cls(*_contrasts(given[0])) if given else cls()
        return coding if levels is None else coding._replace(levels=tuple(dict.fromkeys(map(_category, levels.elts))))

    def applied(self, column: pd.Series) -> object:
        """The column of categories, marked for formulaic."""
        known = column.cat.categories.tolist()
        if self.levels is not None:
            if unlisted := [category for category in known if category not in self.levels]:
                raise DataError(f"The levels of {column.name!r} lack {listing(map(repr, unlisted))}. List them all.")
            known.sort(key=self.levels.index)
        if self.base is not None and self.base not in known:
            raise DataError(f"{column.name!r} has no category {self.base!r}. {suggestion(self.base, known)}")
        kind = _KINDS[self.kind]
        return contrasts.C(column, kind() if self.base is None else kind(self.base), levels=known)


def _contrasts(node: ast.expr) -> tuple[str, Category | None]:
    """Their kind and base, as patsy spells them or as R does."""
    base = None
    match node:
        case ast.Call(args=[], keywords=[]):
            node = node.func
        case (
            ast.Call(args=[value], keywords=[]) | ast.Call(args=[], keywords=[ast.keyword("base" | "reference", value)])
        ):
            node, base = node.func, _category(value)
    match node:
        case ast.Name(id=name) | ast.Attribute(value=ast.Name(id="contr"), attr=name):
            if name.lower() not in _KINDS:
                raise ConfigError(f"there are no contrasts {name!r}. {suggestion(name, map(str.title, _KINDS))}")
            if base is None or name.lower() == "treatment":
                return name.lower(), base
    raise ConfigError(f"contrasts go by their name, and only Treatment takes an argument. {_USAGE}")


def _category(node: ast.expr) -> Category:
    match node:
        case ast.Constant(value=str() | int() | float() as value):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
            return -number
    raise ConfigError(f"a category is a number, or text in quotes. {_USAGE}")
