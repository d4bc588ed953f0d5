"""What the workflows may ask of any model in the zoo."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import pandas as pd

from tvp_models.description import Description
from tvp_models.inference.settings import Settings
from tvp_models.models.fitting import Fitting, Job
from tvp_models.results.fit import Fit
from tvp_models.results.unlabelled import Unlabelled
from tvp_models.results.walks import Request, Simulated, Walk

FitType = TypeVar("FitType", bound=Fit, covariant=True)


@dataclasses.dataclass(frozen=True)
class Model(Description, Generic[FitType]):
    """The base class of all models.

    A model is an immutable description that holds no data. So one object can be fitted to several tables, passed to
    `backtest` or `fit_many`, and written to a config. Two models with the same settings are equal.
    """

    is_sampled: ClassVar[bool]
    _fit_type: ClassVar[Any]
    refusal_to_forecast: ClassVar[str] = ""

    def fit(self, data: object, *arguments: Any, **settings: Any) -> FitType:
        """Fit the model to a table. Each kind of model has its own settings.

        Args:
            data: a table whose index is the time.
            *arguments: those of the model's `fit`.
            **settings: those of the model's `fit`.

        Returns:
            The model's subclass of `Fit`.
        """
        raise NotImplementedError

    def bind(self, data: object) -> Any:
        """The model on this table, checked: a `BoundModel`, or as much of one as a backtest reads."""
        raise NotImplementedError

    def fit_group(self, jobs: Sequence[Job], fitting: Fitting) -> None:
        """Give each job its result or its error. Jobs whose arrays have one shape are computed together."""
        raise NotImplementedError

    def labelled(self, fit: Unlabelled) -> FitType:
        """The fit that users get, from a job's result."""
        raise NotImplementedError

    def walks(self, fit: Unlabelled, request: Request) -> list[Walk]:
        """What a batch simulates for this forecast. Without any, it labels the fit and asks that."""
        return []

    def simulated(self, fit: Unlabelled, walks: Sequence[Walk]) -> Simulated:
        """The paths of the forecast, once its `walks` have theirs."""
        return walks[0].simulated()

    def checked_draws(self, bound: Any, settings: Settings) -> int:
        """How many a fit would keep in all. It refuses those that would not fit in memory, and samples nothing."""
        return 1

    def fit_from(self, *stored: Any) -> FitType:
        """The fit, from the fields of `Stored` that follow the model."""
        return self._fit_type(self, *stored)

    def stored_config(self) -> dict[str, Any]:
        return self.to_config()

    def user_functions(self) -> Mapping[str, Callable[..., Any]]:
        return {}

    def named_columns(self) -> tuple[list[str], list[str]]:
        """The columns that it forecasts, and the others that it names."""
        raise NotImplementedError

    def warn_of_names(self, data: object) -> None:
        """Of those that the user's own table lacks. Later tables, such as a fit's, hold only the columns read."""

    def columns_read(self, table: pd.DataFrame) -> pd.DataFrame:
        """Without columns that are sure to make no difference to a fit."""
        return table

    def forecast_columns(self, table: pd.DataFrame) -> tuple[list[str], list[str]]:
        """Of the table that it reads: the columns that hold what it forecasts, and those that name a row's series."""
        return self.named_columns()[0], []
