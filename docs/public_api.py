"""What counts as public. The API reference shows all of it, and tests/test_docstrings.py checks its docstrings."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import tvp_models as tvp
from tvp_models.description import Description

# The other methods of priors, components, families and holidays are called by the samplers alone.
_METHODS_OF_PARTS = {tvp.CustomPrior: ["sd"], tvp.CustomComponent: ["transition", "design"]}
# The interfaces between the package's layers. They are no promise to users.
_INTERNAL = {
    *("bind", "checked_draws", "columns_read", "fit_from", "forecast_columns", "named_columns"),  # of a model
    *("fit_alone", "fit_group", "labelled", "sampling", "simulated", "unlabelled", "walks"),
    *("state_space_model", "regressor_centres", "stored_config", "user_functions", "warn_of_names"),
    *("all_draws", "bound", "draws_with_paths", "fitted_draws", "forecaster"),  # of a fit
    *("health", "predictor", "score_forecast", "stored", "troubles"),
    *("of", "overview", "plotters", "report_config", "report_figures", "report_findings"),  # of any result
    *("report_level", "report_tables"),
    *("finding", "groups", "warn_of_troubles"),  # of a batch or a causal impact
    *("assemble", "candidates", "design_for", "fine_model", "further_sides", "impact_mean_prior"),  # of some models
    *("model_of_series", "named_components", "observation_family", "parsed_formula"),
    *("with_totals_placed", "average"),
    *("check_forecast", "continued", "refuse_exact_fits", "residual_df"),  # of a signal model
    *("best_candidates", "candidate_table", "is_scored", "row_scores", "standard_quantiles"),  # of its fit
    "days_in",  # of a country's holidays
    *("by_period", "joint_terms", "lacks_mean", "log_density_error", "marginals", "paths"),  # of a forecast
    *("period_table", "pit", "quantiles", "summed"),
    *("mean_errors", "observed_y"),  # of a fit of one series
    "from_distribution",  # of any description
}


def exported() -> dict[str, Any]:
    """The classes and functions, by their names after `tvp.`."""
    found = {}
    for name in tvp.__all__:
        value = getattr(tvp, name)
        is_module = inspect.ismodule(value)
        found |= {f"{name}.{own}": getattr(value, own) for own in value.__all__} if is_module else {name: value}
    return found


def members(kind: Any) -> dict[str, Callable[..., Any]]:
    """The methods and properties of a class, inherited ones included, each as the function that documents it."""
    if not inspect.isclass(kind):
        return {}
    bases = [base for base in kind.__mro__ if base.__module__.startswith(tvp.__name__)]
    names = sorted({name for base in bases for name, value in vars(base).items() if _function(value)})
    if issubclass(kind, Description) and not issubclass(kind, tvp.Model):
        names = _METHODS_OF_PARTS.get(kind, [])
    found = {}
    for name in names:
        versions = [_function(vars(base)[name]) for base in bases if name in vars(base)]
        if versions[0] and not name.startswith("_") and name not in _INTERNAL:
            found[name] = next((version for version in versions if version and version.__doc__), versions[0])
    return found


def summary(value: Any) -> str:
    return (inspect.getdoc(value) or "").partition("\n")[0]


def _function(member: Any) -> Callable[..., Any] | None:
    if isinstance(member, property | functools.cached_property):
        return member.fget if isinstance(member, property) else member.func
    function = getattr(member, "__func__", member)
    return function if inspect.isfunction(function) else None
