"""A formula applied to a table: the rows on their calendar, y, and the matrix of regressors."""

import copy
import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from formulaic import ModelMatrix, ModelSpec
from formulaic.errors import FormulaicError

from tvp_models.data.calendar import Calendar, calendar_and_grid, labels
from tvp_models.data.clock import Clock
from tvp_models.data.columns import conform, respelled, select_columns
from tvp_models.data.expression import Expression, Functions
from tvp_models.data.formula import Formula, check_columns, names_in, term_name
from tvp_models.data.keys import note_on_series
from tvp_models.data.scaling import varying
from tvp_models.data.tables import as_frame, in_time_order, note_on_order
from tvp_models.errors import ConfigError, DataError

FEWEST_ROWS = 3
_LARGEST = 1e70  # a coefficient's variance is the square of a ratio of two such sizes


class Design:
    """A formula applied to a table.

    Attributes:
        given: the columns that the formula reads, in the order of time.
        frame: the same, with a row for every date of the calendar.
        index, y, x: the fitted rows, which are all but those lost to lags. Unknown entries are NaN.
        observed: y as the data have it; `y` is also missing where the regressors are unknown.
        all_terms, all_x, sides: the same with the terms of the `further` right sides, and where each side's lie.
        notes: by topic, what the user should be told about how the rows were treated. Some are empty.

    A model that `has_states` besides its coefficients needs no regressor, and its rows may share a date. The
    `size_column`, of trials or exposure, may be empty where y is. Counts `may_be_constant`. `calendar` is the rule by
    which times count as closed. If y `is_binary` and `is_signed`, it is given as −1 and 1, and read as 0 and 1.
    """

    def __init__(
        self,
        text: str,
        data: object,
        functions: Functions,
        further: Sequence[str] = (),
        size_column: str | None = None,
        intercept: bool = True,
        has_states: bool = False,
        may_be_constant: bool = False,
        calendar: str = "open",
        is_binary: bool = False,
    ) -> None:
        table = as_frame(data)
        names = names_in(text, functions, further)
        table = respelled(table, names)
        if table.index.name in names and table.index.name not in table:  # a year can be the time and a regressor
            table = table.assign(**{str(table.index.name): table.index})
        self.formula = Formula.of(text, functions, table.columns.tolist(), further)
        self.notes = {"order": note_on_order(table, self.formula.outputs, self.formula.columns)}
        self.has_states, self.size_column = has_states, size_column
        ordered = in_time_order(table, has_states)
        self.given = given = select_columns(ordered, self.formula.columns, self.formula.categorical)
        dates = given.index if given.index.is_unique else given.index.unique()
        kinds = zip(self.formula.columns, given.dtypes.tolist(), strict=True)
        categorical = [name for name, dtype in kinds if isinstance(dtype, pd.CategoricalDtype)]
        self._check_size_and_target(len(dates), categorical)
        self._check_categories(table, categorical)
        self.calendar, grid = calendar_and_grid(dates, calendar)
        self.frame = self._place_rows(grid, note_on_series(ordered, self.formula.outputs))
        self._name_terms(intercept, bool(categorical))
        if not self.terms and not has_states:
            raise ConfigError(f"The formula {text!r} has no regressor. 'y ~ 1' is an intercept alone.")
        if "Intercept" in (factor.text for factor in self.formula.factors):
            raise ConfigError("The name 'Intercept' is taken by the formula's constant. Rename that column.")
        self.first = self.formula.longest_lag
        self.index = self.frame.index[self.first :]
        self._origin, self._is_binary = self.index[:1], is_binary
        self.is_signed = is_binary and _are_signs(self.formula.target.evaluate(self.frame).to_numpy())
        if self.is_signed:
            self.notes["signs"] = f"{self.target!r} is -1 or 1. Results count its successes, so -1 becomes 0 in them."
        self.observed, self.y, self.all_x = self.evaluate(self.frame, self.first)
        self.x = self.all_x[:, : len(self.terms)]
        self.notes["skipped"] = skipped_rows_note(self.index, self.observed, self.y)
        self._check_information(may_be_constant)
        self.notes["empty"] = self._note_on_empty_times() if calendar == "open" else ""
        self._check_row_by_row()

    @property
    def target(self) -> str:
        return self.formula.target.text

    @property
    def series(self) -> pd.Series:
        return pd.Series(self.observed, self.index, name=self.target)

    @property
    def lags_end_in_a_gap(self) -> bool:
        """Whether a forecast's lags of y would reach back to a missing value."""
        return self.formula.feeds_back and bool(np.isnan(self.observed[-self.first :]).any())

    def require_variation(self) -> None:
        if not varying(seen := self.y[~np.isnan(self.y)]):
            raise DataError(f"{self.target!r} is constant, at {seen[0]:g}. There is nothing to fit.")

    def clock(self, index: pd.Index | None = None, start: int = 0) -> Clock:
        """Of the fitted rows, or of others on their calendar."""
        return Clock(self.index if index is None else index, start, self.calendar, self._origin)

    def on_other_rows(self, rows: pd.DataFrame) -> "Design":
        """The same terms on other rows, which are in the order of time."""
        rows = respelled(rows, self.given)
        if absent := [name for name in self.given if name not in rows]:
            raise DataError(f"The history lacks the column {absent[0]!r}.")
        if rows.index.nunique() <= self.first or (self.first and rows.index.has_duplicates):
            raise DataError(f"The history needs at least {self.first + 1} rows, and for lags one on each date.")
        self.calendar.refuse_closed(rows.index)
        other = copy.copy(self)
        other.given = conform(rows, self.given)
        other.frame = on_grid(other.given, self.calendar.complete(rows.index.unique()))
        other.index = other.frame.index[self.first :]
        other.observed, other.y, other.all_x = self.evaluate(other.frame, self.first)
        other.x = other.all_x[:, : len(self.terms)]
        return other

    def evaluate(self, frame: pd.DataFrame, first: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The observed y, the usable y and x from row `first` on. Refuses gaps in the regressors' columns."""
        cells = cells_of(frame)
        missing = {name: pd.isna(column) for name, column in cells.items()}
        empty = np.all(list(missing.values()), axis=0)
        unknown_y = _reading_a_gap(cells, self.formula.target.uses)
        for column, lag in self.formula.regressor_uses:
            rows = slice(first - lag, len(frame) - lag)
            gaps = missing[column][rows] & ~empty[rows] & ~empty[first:]
            if column == self.size_column:
                gaps &= ~unknown_y[first:]
            if column not in self.formula.outputs and gaps.any():
                raise DataError(
                    f"The regressor column {column!r} has no value at {labels(frame.index[rows][gaps])}. "
                    "Fill the gap, or use only the rows before or after it."
                )
        y = np.where(unknown_y, np.nan, _numbers(self.formula.target, frame, cells))
        if self.is_signed or (self._is_binary and _are_signs(y)):
            y[y == -1] = 0
        x = self.regressors(frame)
        require_finite(frame, first, [self.target], y[:, None], self.formula.target.uses)
        require_finite(frame, first, self.all_terms, x, self.formula.regressor_uses)
        return y[first:], np.where(np.isnan(x).any(1), np.nan, y)[first:], x[first:]

    def regressors(self, frame: pd.DataFrame) -> np.ndarray:
        """A row for each of the frame's, NaN where a value that it reads is unknown."""
        if not self.formula.factors:
            return np.ones((len(frame), len(self._kept)))
        cells = cells_of(frame)
        if self._specs:
            blocks = [np.array(matrix, float).reshape(len(frame), -1) for matrix in self._materialize(frame)]
        else:
            values = {factor.text: _numbers(factor, frame, cells) for factor in self.formula.factors}
            blocks = [values.get(name, np.ones(len(frame))) for _, name in self._named]
        x = np.column_stack(blocks)[:, self._kept]
        x[_reading_a_gap(cells, self.formula.regressor_uses)] = np.nan
        return x

    def _place_rows(self, grid: pd.Index, several: str) -> pd.DataFrame:
        given = self.given
        if grid.equals(given.index):
            return given.set_axis(grid)
        if len(inserted := grid.difference(given.index)):
            self.notes["absent"] = f"The data have no row for {labels(inserted)}. Such a date is a missing observation."
        if len(shared := given.index[given.index.duplicated()].unique()):
            if self.formula.longest_lag:
                raise DataError(
                    f"Lags need one row for each date, but more than one is dated {labels(shared)}.", several
                )
            note = f"More than one row is dated {labels(shared)}. Such rows share their states. {several}"
            self.notes["shared"] = note.rstrip()
        return on_grid(given, grid)

    def _note_on_empty_times(self) -> str:
        """Resampling leaves empty rows in closed times, and so opens them."""
        if (self.calendar.rows_per("week") or 0) < 2 or not np.isnan(self.observed).any():
            return ""
        seen = self.index[~np.isnan(self.observed)].unique()
        if not FEWEST_ROWS <= len(seen) < self.index.nunique():
            return ""
        calendar = Calendar.of(seen)
        if not calendar.is_closed(self.given.index).any():
            return ""
        return (
            f"{self.target!r} has values only on {calendar.hours}. The other rows count as missing, and such times are "
            "forecast. If they are closed, drop their rows."
        )

    def _name_terms(self, intercept: bool, has_categories: bool) -> None:
        """Only the first side can keep its intercept. Categories are coded as if each did."""
        sides = self.formula.rights
        self._specs = list[ModelSpec]()
        if has_categories or any(len(term.factors) > 1 for side in sides for term in side):
            self._specs = [ModelSpec(formula=side, na_action="ignore", output="numpy") for side in sides]
            self._specs = [matrix.model_spec for matrix in self._materialize(self.frame)]
            named = [(side, name) for side, spec in enumerate(self._specs) for name in spec.column_names]
        else:  # there is nothing to code or to multiply, and formulaic would take most of the time of binding
            named = [(side, term_name(term)) for side, terms in enumerate(sides) for term in terms]
        self._named = named
        self._kept = [at for at, (side, name) in enumerate(named) if name != "Intercept" or (intercept and not side)]
        self.all_terms = [named[at][1] for at in self._kept]
        ends = np.searchsorted([named[at][0] for at in self._kept], np.arange(len(sides) + 1))
        self.sides = [range(start, end) for start, end in itertools.pairwise(ends)]
        self.terms = self.all_terms[: len(self.sides[0])]

    def _materialize(self, frame: pd.DataFrame) -> list[ModelMatrix]:
        rows = frame.reset_index(drop=True)
        factors = pd.DataFrame({factor.text: factor.evaluate(rows) for factor in self.formula.factors}, rows.index)
        categorical = factors.select_dtypes("category")
        check_columns(self.formula.rights, {name: len(column.cat.categories) for name, column in categorical.items()})
        for name, column in categorical.items():
            # formulaic warns of an empty category. Any will do, since such rows are masked afterwards.
            factors[name] = column.fillna(column.cat.categories[0])
        codings = {factor.text: factor.coding for factor in self.formula.factors if factor.text in categorical}
        coded = {name: coding.applied(factors.pop(name)) for name, coding in codings.items() if coding}
        try:
            with np.errstate(all="ignore"):
                return [spec.get_model_matrix(factors, context=coded) for spec in self._specs]
        except FormulaicError as error:
            raise DataError(f"The formula cannot be applied to these data. {error}") from None

    def _check_size_and_target(self, dates: int, categorical: list[str]) -> None:
        if dates < self.formula.longest_lag + FEWEST_ROWS:
            raise DataError(
                f"The data have {dates} {'rows' if self.given.index.is_unique else 'dates'}, "
                f"and lags use up {self.formula.longest_lag}. "
                f"A fit needs at least {FEWEST_ROWS} more than that."
            )
        for column, _ in self.formula.target.uses:
            if column in categorical:
                raise DataError(f"The target column {column!r} must hold numbers, not text or categories.")

    def _check_categories(self, data: pd.DataFrame, categorical: list[str]) -> None:
        for name in categorical:
            if (values := self.given[name]).nunique() == 1:
                raise DataError(f"Column {name!r} has only the category {values.dropna().tolist()[0]!r}. Leave it out.")
        # C() turns the column itself into categories, so it cannot stand for numbers as well.
        for factor in self.formula.factors:
            for column in {column for column, _ in factor.uses} & self.formula.categorical - factor.categorical:
                if data[column].dtype.kind in "iuf":
                    raise ConfigError(
                        f"The formula has {column!r} both inside C() and as a number, in {factor.text!r}. "
                        "Use C() in both places, or copy the column under another name."
                    )

    def _check_row_by_row(self) -> None:
        """A function that reads other rows could see the future, and would give other values in a forecast."""
        for factor in (self.formula.target, *self.formula.factors):
            if not factor.user_calls:
                continue
            whole = factor.evaluate(self.frame).to_numpy()
            for row in np.linspace(self.first, len(whole) - 1, 5).astype(int):
                alone = factor.evaluate(self.frame.iloc[row - self.first : row + 1]).iloc[-1]
                if not np.isclose(alone, whole[row], rtol=1e-6, atol=0, equal_nan=True):
                    raise ConfigError(
                        f"In {factor.text!r}, {factor.user_calls[0]} must work row by row, but its value depends on "
                        "other rows. Use lag() and diff(), or add its result to the data as a column."
                    )

    def _check_information(self, may_be_constant: bool) -> None:
        used = ~np.isnan(self.y)
        if used.sum() < FEWEST_ROWS:
            raise DataError(f"{self.target!r} is observed in {used.sum()} usable rows. A fit needs {FEWEST_ROWS}.")
        for name, values in zip([self.target, *self.all_terms], [self.y, *self.all_x.T], strict=True):
            if (size := abs(values[used]).max()) and not 1 / _LARGEST < size < _LARGEST:
                raise DataError(f"{name!r} reaches {size:g}, too extreme a size to compute with. Change its units.")
        if not may_be_constant:
            self.require_variation()
        if not self.has_states and not self.x[used].any():
            raise DataError("Every regressor is zero in every row. Add an intercept, or check the columns.")


def on_grid(rows: pd.DataFrame, grid: pd.Index) -> pd.DataFrame:
    """With an empty row for each date of the grid that they lack."""
    if rows.index.is_unique:
        return rows.reindex(grid)
    return pd.concat([rows, rows.iloc[:0].reindex(grid.difference(rows.index))]).sort_index(kind="stable")


def is_unknown(frame: pd.DataFrame, uses: Iterable[tuple[str, int]]) -> np.ndarray:
    """The rows that read a missing value, or one from before the frame."""
    return _reading_a_gap(cells_of(frame), uses)


def cells_of(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """All columns at once take less time than pandas needs for one."""
    return dict(zip(frame.columns.tolist(), frame.to_numpy().T, strict=True))


def _numbers(expression: Expression, frame: pd.DataFrame, cells: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.asarray(cells[column] if (column := expression.column) else expression.evaluate(frame), float)


def _reading_a_gap(cells: Mapping[str, np.ndarray], uses: Iterable[tuple[str, int]]) -> np.ndarray:
    unknown = np.zeros(len(next(iter(cells.values()))), bool)
    for column, lag in uses:
        unknown[:lag] = True
        unknown[lag:] |= pd.isna(cells[column][: max(len(unknown) - lag, 0)])
    return unknown


def require_finite(
    frame: pd.DataFrame, first: int, names: list[str], values: np.ndarray, uses: Iterable[tuple[str, int]]
) -> None:
    """Refuse `values` that are not finite, from row `first` on, although all that they read is known."""
    if np.isfinite(values[first:]).all():
        return
    broken = (~np.isfinite(values) & ~is_unknown(frame, uses)[:, None])[first:]
    if broken.any():
        term = int(broken.any(0).argmax())
        raise DataError(
            f"{names[term]!r} is not finite at {labels(frame.index[first:][broken[:, term]])}. "
            "Look there for the log of a value that is not positive, or a division by zero."
        )


def skipped_rows_note(index: pd.Index, observed: np.ndarray, usable: np.ndarray) -> str:
    if not (skipped := np.isnan(usable) & ~np.isnan(observed)).any():
        return ""
    return f"The lags of {labels(index[skipped])} fall on missing observations, so y counts as missing there too."


def _are_signs(y: np.ndarray) -> bool:
    return bool((y == -1).any() and (abs(y[~np.isnan(y)]) == 1).all())
