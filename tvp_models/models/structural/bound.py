"""A structural model applied to one table."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import jax
import numpy as np
import pandas as pd

from tvp_models.binding.base import BoundSeries, InputsOf, note_on_idle
from tvp_models.components.base import Component
from tvp_models.components.changes import with_changes
from tvp_models.components.layout import Inputs
from tvp_models.components.prior_scales import never_varied, with_prior_scales
from tvp_models.components.structure import Structure
from tvp_models.data.arrays import Arrays, pad
from tvp_models.data.calendar import labels
from tvp_models.data.clock import Clock
from tvp_models.data.scaling import varying
from tvp_models.data.tables import as_frame
from tvp_models.data.timeline import dated_like
from tvp_models.errors import ConfigError, DataError, warn
from tvp_models.inference.prediction import Origin
from tvp_models.runtime import double_precision


@dataclass(frozen=True)
class BoundStructural(BoundSeries):
    """y is divided by its sd, unless it is a count. The regressors keep their units."""

    structure: Structure
    static: Component | None  # the components that have regressors
    dynamic: tuple[Component, ...]
    centre: np.ndarray  # what is taken from each of the design's regressors
    start: int = 0  # the period of the first row
    fitted: Arrays | None = None  # if these are other rows than the fitted ones

    derived: ClassVar[tuple[str, ...]] = ("contribution", "fitted", "slope", "states")

    @cached_property
    def arrays(self) -> Arrays:
        data = self.arrays_of(self.scaling.y_to_model(self.design.y))
        if not self.fitted:
            return data
        return data._replace(y_variance=self.fitted.y_variance, prior_scales=self.fitted.prior_scales)

    def on_other_rows(self, rows: object) -> "BoundStructural":
        """With the fitted rows' priors, and seasons that keep their dates."""
        if self.ssm.volatility.changes_in_time or self.structure.changes_in_time:
            raise ConfigError(
                "A forecast from another history needs constant variances, which stochastic volatility, a Student "
                "trend and priors that change in time do not have. Fit the model to that history instead."
            )
        history = dated_like(as_frame(rows, "history"), self.design.index, "index them alike", True)
        design = self.design.on_other_rows(history)
        dates = self.design.index.append(design.index).unique().sort_values()
        grid = self.design.calendar.complete(dates)
        period = Clock(grid).period
        start = period[grid.get_loc(design.index[0])] - period[grid.get_loc(self.design.index[0])]
        if design.lags_end_in_a_gap:
            raise DataError(
                f"The lags need the history's last values, but y is missing by {labels(design.index[-1:])}."
            )
        return replace(self, design=design, start=start, fitted=self.arrays, length=0)

    def arrays_of(self, y: np.ndarray) -> Arrays:
        """With the scales of the default priors, which follow this y."""
        design = self.design
        inputs = self.inputs_for(design.index)(np.arange(len(y)), design.all_x)
        data = Arrays(y, inputs, np.float64(1), np.float64(1 / self.scaling.y_scale))  # type: ignore[arg-type]
        # Centred, a column that differs only by rounding would pass for one that varies.
        is_flat = (self.centre != 0) & ~varying(np.where(np.isnan(design.all_x), self.centre, design.all_x))
        x = pad((design.all_x - self.centre) * ~is_flat, self.length, np.nan)
        static = list(design.sides[0])
        dynamic = [column for component in self.dynamic for column in self.columns[component]]
        regressors = [x[:, static], x[:, dynamic]]
        centres = [self.centre[static], self.centre[dynamic]]
        size = pad(self.size(design.all_x), self.length, 1)
        rows = pad(self.rows_behind(y), self.length, False)
        with double_precision():
            data = with_prior_scales(self.ssm.family, data.padded(self.length), size, regressors, centres, rows)
        return with_changes(jax.tree.map(np.asarray, data), regressors[0], self.structure.cycles(design.clock()))

    def rows_behind(self, y: np.ndarray) -> np.ndarray:
        """Those whose regressors enter an observed y."""
        return ~np.isnan(y)

    def note_on_idle_regressors(self) -> str:
        design = self.design
        is_idle = never_varied(design.all_x - self.centre, self.centre, self.rows_behind(design.y))
        places = [at for side in self.columns.values() for at in side if is_idle[at]]
        return note_on_idle(dict.fromkeys(design.all_terms[at] for at in places))

    @property
    def columns(self) -> dict[Component, range]:
        """Where each component's regressors lie among all."""
        sides = zip((self.static, *self.dynamic), self.design.sides, strict=False)
        return {component: side for component, side in sides if component is not None}

    @property
    def coordinates(self) -> dict[str, list[Hashable]]:
        return self.structure.layout.coordinates()

    def inputs_for(self, index: pd.Index) -> InputsOf:
        layout = self.structure.layout
        by_calendar = layout.by_calendar(self.design.clock(index, self.start))
        if len(index) > len(self.design.index) and not self.fitted:
            for component in self.structure.components:
                for note in component.notes_on_future(self.design.clock(index), len(self.design.index)):
                    warn(note)

        def inputs(rows: np.ndarray, x: np.ndarray) -> Inputs:
            # Unknown regressors occur only in rows whose y counts as missing.
            known = np.where(np.isnan(x), 0, x - self.centre)
            return layout.with_regressors(jax.tree.map(lambda leaf: leaf[rows], by_calendar), known, self.columns)

        return inputs

    @property
    def component_names(self) -> list[str]:
        return [component.label for component in self.structure.components]

    def contributions(
        self, draws: Mapping[str, np.ndarray], origin: Origin, inputs: Inputs, x: np.ndarray
    ) -> np.ndarray:
        """As in the fitted rows, the level gives back what the regressors' centres add."""
        layout = self.structure.layout
        states = np.asarray(origin.state) * self.scaling.y_scale
        weights = {part: states[:, layout.places[part]] for part in layout.moving}
        weights |= {part: draws[part.coefficient_name] for part in layout.constant}
        added = {}
        for part in weights:
            design = inputs.design if part in layout.moving else inputs.regressors
            added[part] = (design[:, layout.places[part]] * weights[part]).sum(1)
        level = next((part for part in weights if part.has_level), None)
        for part in self.columns:
            if level or part == self.static:
                shift = weights[part] @ np.asarray(part.centres(self.arrays))
                added[part] += shift
                if level:
                    added[level] -= shift
        return np.column_stack([added[part] for part in self.structure.components])

    def signal(self, draws: Mapping[str, np.ndarray], row: int, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        signal = draws["fitted"][:, row]
        if not np.isnan(self.design.all_x[row]).any():
            return signal
        # The fit left this row's regressors out. The signal holds what their centres add, unless an intercept does.
        centred = x - self.centre
        if self.static:
            static_x = x if "Intercept" in self.design.terms else centred
            signal = signal + (static_x[:, self.columns[self.static]] * draws["coefficient"]).sum(1)
        for component in self.dynamic:
            coefficients = draws[f"{component.key}_coefficient"][:, :, row]
            signal = signal + (centred[:, self.columns[component]] * coefficients).sum(1)
        return signal
