"""How far a formula expands, counted before formulaic spends minutes on expanding it."""

import math
from collections.abc import Mapping, Sequence

from formulaic import SimpleFormula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Token

from tvp_models.errors import ConfigError

MOST_TERMS = 5000


def check_terms(text: str, columns: int) -> None:
    """`columns` is how many a `.` stands for."""

    def count(node: ASTNode | Token) -> int:
        if not isinstance(node, ASTNode):
            return 1
        symbol, parts = node.operator.symbol, [count(part) for part in node.args]
        if symbol in ("**", "^"):
            total = sum(math.comb(parts[0], order + 1) for order in range(int(str(node.args[1]))))
        elif symbol in ("*", ":", "in"):
            total = math.prod(parts) + sum(parts) * (symbol != ":")
        else:
            total = columns if symbol == "." else sum(parts)
        return _allowed(total, "terms", "Use fewer interactions; for thousands of signals, use STSC.")

    if (tree := DefaultFormulaParser().get_ast(text)) is not None:
        count(tree)


def check_columns(sides: Sequence[SimpleFormula], levels: Mapping[str, int]) -> None:
    """`levels` has the number of categories of each factor that has any."""
    total = sum(math.prod(levels.get(factor.expr, 1) for factor in term.factors) for side in sides for term in side)
    if levels:
        name = max(levels, key=lambda name: levels[name])
        _allowed(total, "columns", f"{name!r} has {levels[name]:,} categories. Group them, or leave it out.")


def _allowed(count: int, things: str, advice: str) -> int:
    if count > MOST_TERMS:
        raise ConfigError(f"The formula expands to about {count:,} {things}, and the limit is {MOST_TERMS:,}. {advice}")
    return count
