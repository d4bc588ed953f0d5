"""Sampled models that a formula applies to a table."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.algos.tokenize import tokenize

from tvp_models import checks
from tvp_models.data.calendar import RULES
from tvp_models.data.columns import respelled
from tvp_models.data.design import Design
from tvp_models.data.expression import Functions
from tvp_models.data.formula import Formula, note_on_removed_names
from tvp_models.data.tables import as_frame
from tvp_models.errors import ConfigError, listing, warn
from tvp_models.inference.gibbs import Gibbs
from tvp_models.inference.kernel import Sweep
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.models.sampled import SampledFitType, SampledModel
from tvp_models.observation.counts import Binomial
from tvp_models.observation.families import Family, Gaussian
from tvp_models.priors.base import DriftPrior
from tvp_models.priors.custom_code import drop_outdated_programs


@dataclasses.dataclass(frozen=True)
class FormulaModel(SampledModel[SampledFitType]):
    """A sampled model that a formula applies to a table."""

    formula: str
    functions: Functions | None = dataclasses.field(
        default=None, kw_only=True, hash=False, metadata={"in_config": False}
    )
    _: dataclasses.KW_ONLY
    calendar: str = "open"

    def __post_init__(self) -> None:
        self._check(_functions, "functions", optional=True)
        self._check(partial(checks.choice, choices=RULES), "calendar")
        self.parsed_formula()

    def sweep(self) -> Sweep:
        """Give one iteration of the Gibbs sampler as pure functions of arrays, to use as a block of your own sampler.

        It never standardises, so the priors apply to the numbers as given.

        Returns:
            A `Sweep`, with the methods `init` and `step`.

        Raises:
            ConfigError: if y is a count, or the model is a structural one, whose shape follows from the table. Use
                `kernel` for those.
        """
        self.observation_family.require_errors("sweep()", "Use kernel(data).")
        drop_outdated_programs(self)
        return Sweep(Gibbs(self.state_space_model()))

    def to_config(self) -> dict[str, Any]:
        """Write out every setting, defaults included, as plain values that YAML and JSON can hold.

        Returns:
            A dictionary that `model_from_config` turns back into the model.

        Raises:
            ConfigError: if the model has `functions` of your own, since a config holds no code.
        """
        if self.functions:
            raise ConfigError(
                f"A config cannot hold the functions {listing(self.functions)}. Add their results as columns."
            )
        return super().to_config()

    def stored_config(self) -> dict[str, Any]:
        config = super().to_config()
        if self.functions:
            config["functions"] = sorted(self.functions)
        return config

    def user_functions(self) -> Functions:
        return self.functions or {}

    def named_columns(self) -> tuple[list[str], list[str]]:
        formula = self.parsed_formula()
        return sorted(formula.outputs), [name for name in formula.columns if name not in formula.outputs]

    def warn_of_names(self, data: object) -> None:
        table = as_frame(data)
        names = [*table.columns, *filter(None, table.index.names), *self.named_columns()[0]]
        if note := note_on_removed_names([self.formula, *self.further_sides()], names):
            warn(note)

    def columns_read(self, table: pd.DataFrame) -> pd.DataFrame:
        if any("." in tokenize(side) for side in (self.formula, *self.further_sides())):
            return table
        targets, others = self.named_columns()
        names = [*targets, *others]
        return respelled(table, names).filter(names)

    def state_space_model(self) -> StateSpaceModel:
        """Where it does not depend on the table."""
        name = type(self).__name__
        raise ConfigError(f"{name} has no sweep(), since its shape follows from the table. Use kernel(data).")

    def further_sides(self) -> list[str]:
        """The right sides of its parts' formulas. Last is the one that reads the trials or the exposure."""
        return [f"`{self._size_column}`"] if self._size_column else []

    @property
    def observation_family(self) -> Family:
        return getattr(self, "family", Gaussian())

    @property
    def _size_column(self) -> str | None:
        size = self.observation_family.size
        return size if isinstance(size, str) else None

    def parsed_formula(self, columns: Sequence[str] = ()) -> Formula:
        """With its `further_sides`. A dot in it stands for the `columns`."""
        return Formula(self.formula, self.user_functions(), columns, self.further_sides())

    def design_for(self, data: object, *, intercept: bool = True, has_states: bool = False) -> Design:
        drop_outdated_programs(self)  # for simulations and programs too
        return Design(
            self.formula,
            data,
            self.user_functions(),
            self.further_sides(),
            self._size_column,
            intercept=intercept,
            has_states=has_states,
            may_be_constant=not self.observation_family.needs_scatter,
            calendar=self.calendar,
            is_binary=self.observation_family == Binomial(trials=1),
        )


def check_terms(prior: DriftPrior, terms: list[str], design: Design) -> None:
    all_ones = (design.x[~np.isnan(design.y)] == 1).all(0)
    prior.check_terms(terms, [term for term, ones in zip(design.terms, all_ones, strict=True) if ones])


def _functions(name: str, value: object) -> Functions:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) and callable(f) for key, f in value.items()):
        raise ConfigError(f"{name} must map names to functions, as in {{'tanh': np.tanh}}, not {value!r}.")
    return dict(value)
