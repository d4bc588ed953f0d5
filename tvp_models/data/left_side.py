"""A formula's left side, such as log(y) or diff(y), solved for its column in the rows of a forecast."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tvp_models.data.calendar import labels
from tvp_models.data.design import Design
from tvp_models.data.expression import Expression
from tvp_models.data.future import Future
from tvp_models.data.transforms import Chain
from tvp_models.errors import ConfigError, DataError, listing


@dataclass(frozen=True)
class LeftSide:
    """It holds no functions and no draws, so a forecast can keep it."""

    text: str
    user_calls: list[str]  # of functions that the user has passed
    frame: pd.DataFrame  # the columns that it reads, in the history and then in the future
    fitted: slice  # of the frame's rows
    rows: np.ndarray  # those that are forecast

    @classmethod
    def of(cls, design: Design, future: Future | None = None) -> "LeftSide | None":
        """None if it is a plain column."""
        target = design.formula.target
        if target.uses == {(target.text, 0)}:
            return None
        frame = (future.timeline if future else design).frame[sorted({column for column, _ in target.uses})]
        rows = np.array(future.positions)[future.wanted] if future else np.zeros(0, int)
        return cls(target.text, target.user_calls, frame, slice(design.first, len(design.frame)), rows)

    @property
    def history(self) -> pd.Series:
        """The column, in the fitted rows."""
        return self.frame[self._column()].iloc[self.fitted]

    def name_for(self, series: object) -> object:
        """One of several series keeps its name."""
        return self._column() if series == self.text else series

    @property
    def follows_the_path(self) -> bool:
        """Whether it reads values that are themselves forecast, as diff(y) does from the second period on."""
        if self.user_calls:
            return False
        uses, ahead = self._expression.uses, self.rows[-1] - self.fitted.stop
        return any((column, 0) in uses and 0 < lag <= ahead for column, lag in uses)

    def transform(self, paths: np.ndarray) -> Chain:
        """From the column to the left side. `paths` are draws of the latter, with the axes (draws, rows)."""
        column, chain = self._solved(self.frame, self.rows)
        self._require_lags(column)
        if not self.follows_the_path:
            return chain
        longest = max(lag for _, lag in self._expression.uses)
        start = self.fitted.stop - longest
        draws = {name: np.tile(known.to_numpy(float)[start:, None], len(paths)) for name, known in self.frame.items()}

        def chain_in(span: slice, rows: np.ndarray) -> Chain:
            return self._solved({name: pd.DataFrame(values[span]) for name, values in draws.items()}, rows)[1]

        for step, row in enumerate(self.rows - start):
            chain = chain_in(slice(row - longest, row + 1), np.array([longest]))
            draws[column][row] = chain.inverse(paths[:, [step]])[:, 0]
        return chain_in(slice(None), self.rows - start)

    @cached_property
    def _expression(self) -> Expression:
        return Expression(self.text, {})

    def _column(self) -> str:
        return self._solved(self.frame, self.rows)[0]

    def _solved(self, columns: pd.DataFrame | dict[str, pd.DataFrame], rows: np.ndarray) -> tuple[str, Chain]:
        if self.user_calls:
            reason = f"the inverse of your function {listing(self.user_calls)} is unknown"
        elif found := self._expression.chain(columns, rows):
            return found
        else:
            reason = "it does not determine one column"
        raise ConfigError(f"The left side {self.text!r} cannot be undone: {reason}.", "Transform forecast.draws.")

    def _require_lags(self, column: str) -> None:
        for name, lag in sorted(self._expression.uses - {(column, 0)}):
            read = np.setdiff1d(self.rows - lag, self.rows if name == column else [])
            if len(unknown := read[self.frame[name].isna().to_numpy()[read]]):
                raise DataError(
                    f"To undo {self.text!r}, the forecast needs {name!r} for {labels(self.frame.index[unknown])}.",
                    "Fit up to an observed row, and skip no dates." if name == column else "Pass it in `data`.",
                )
