"""The rows of a forecast. They need no fit, so a forecast can be checked before sampling."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tvp_models.data.design import Design
from tvp_models.data.timeline import Timeline, with_dates, with_future
from tvp_models.errors import ConfigError
from tvp_models.runtime import MEMORY_SHARE, usable_memory

_LONGEST_HORIZON = 100_000
_COPIES = 10  # of a forecast's draws, while it is made


class Future(NamedTuple):
    timeline: Timeline
    positions: range
    wanted: np.ndarray  # which of them the user asked for; the others only lie on the way

    @classmethod
    def of(cls, design: Design, horizon: int | None, data: object, dates: object, draws: int) -> "Future":
        check_horizon(horizon, dates, draws)
        frame, dates = (with_future(design, horizon, data), None) if dates is None else with_dates(design, dates, data)
        positions = range(len(design.frame), len(frame))
        check_horizon(len(positions), None, draws)  # `data` or `dates` may have set it
        timeline = Timeline.of(design, frame, draws)
        wanted = np.ones(len(positions), bool) if dates is None else frame.index[positions.start :].isin(dates)
        timeline.require_regressors(np.array(positions)[wanted | design.formula.feeds_back].tolist())
        return cls(timeline, positions, wanted)

    @property
    def dates(self) -> pd.Index:
        """Those that were asked for."""
        return self.timeline.frame.index[self.positions.start :][self.wanted]


def check_horizon(horizon: object, dates: object, draws: int) -> None:
    if dates is not None and horizon is not None:
        raise ConfigError("Give the forecast a horizon or dates, not both.")
    per_period = 8 * _COPIES * draws
    most = int(min(_LONGEST_HORIZON, MEMORY_SHARE * usable_memory() / per_period))
    if isinstance(horizon, int | np.integer) and horizon > most:
        raise ConfigError(
            f"A horizon of {horizon:,} takes {horizon * per_period / 1e9:.2g} GB and a step for each period. "
            + (f"Set horizon to {most:,} or less." if most else "Fit with fewer draws.")
        )
