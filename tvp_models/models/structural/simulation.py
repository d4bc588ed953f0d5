"""Synthetic data from a structural model."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.data.arrays import Arrays
from tvp_models.data.scaling import Scaling
from tvp_models.errors import ConfigError, listing, suggestion
from tvp_models.inference.prediction import Origin
from tvp_models.models.simulation import Simulation, simulate_rows
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.priors.sites import Quantity, Sites, Values
from tvp_models.runtime import double_precision

_USUAL = {"sigma_obs": 1.0, "df": 5.0, "overdispersion": 0.2, "sv_mu": 0.0, "sv_phi": 0.9, "sv_sigma": 0.3}
_NOT_NEGATIVE = ("sigma_obs", "sigma_state", "sv_sigma", "overdispersion")
_CHECKS = {"df": checks.positive, "sv_phi": checks.correlation}
_USUAL_FIRST_SLOPE = 0.01
_IGNORED = ("included", "xi2", "tau2", "last_lambda")  # the coefficients and the scales say all

Parameters = dict[str, np.ndarray]


def simulate_structure(
    bound: BoundStructural, given: Mapping[str, object], rng: np.random.Generator, seed: int
) -> Simulation:
    """On the rows and regressors of `bound`, with the `given` parameters and the usual values of the others."""
    # The static regressors' centres would only move the level.
    is_static = np.arange(len(bound.centre)) < len(bound.design.terms)
    bound = replace(bound, scaling=Scaling.of_y(1.0), centre=np.where(is_static, 0, bound.centre))
    structure = bound.structure
    data = bound.arrays_of(np.full(len(bound.design.y), np.nan))
    data = data._replace(prior_scales=data.prior_scales._replace(slope_variance=_USUAL_FIRST_SLOPE**2))
    with double_precision():
        reports = jax.jit(lambda data: bound.ssm.declare(Sites.at_start(), data).reports)(data)
        parameters: Values = jax.device_put(_parameters(bound, data, jax.tree.map(np.asarray, reports), given, rng))
        paths = _before_first(bound, reports, parameters)
        first = jax.jit(structure.states)(parameters | {name: reports[name].value for name in paths}, data)
        state = rng.normal(first.initial_mean, np.sqrt(first.initial_variance))
        draw = {name: quantity.value for name, quantity in reports.items()} | parameters | paths
        latest = {name: jnp.asarray(value)[None] for name, value in draw.items()}
        origin = Origin(latest, jnp.asarray(state)[None], None, jnp.zeros(1))
        frame, inputs, steps = simulate_rows(bound, data, origin, seed)
        sites = Sites.at({})
        states = jnp.asarray(steps["state"])
        structure.report(sites, data._replace(x=inputs), states, structure.coefficients(parameters, data))
    truth = {name: (reports[name].dims, np.array(value)) for name, value in parameters.items() if name in reports}
    truth |= {name: (reports[name].dims, steps[name].T) for name in paths if name != "weight"}
    truth |= {name: (quantity.dims, np.asarray(quantity.value)) for name, quantity in sites.reports.items()}
    return Simulation(frame, bound.labelled(xr.Dataset(truth, attrs={"seed": seed})))


def _parameters(
    bound: BoundStructural,
    data: Arrays,
    reports: Mapping[str, Quantity],
    given: Mapping[str, object],
    rng: np.random.Generator,
) -> Parameters:
    """Those that the model fixes keep their value, unless the user gives another."""
    coordinates, layout = bound.coordinates, bound.structure.layout
    quantities = {
        name: quantity
        for name, quantity in reports.items()
        if "time" not in quantity.dims and not name.endswith(_IGNORED)
    }
    values = {name: np.asarray(_USUAL.get(name, quantity.value)) for name, quantity in quantities.items()}
    if layout.drifts:
        step = bound.ssm.family.usual_step
        usual = [step**drift.accumulations for drift in layout.drifts for _ in drift.labels]
        values["sigma_state"] = np.array(usual)
    values |= _fixed(bound, data, quantities, values)
    for component in layout.constant:
        values[component.coefficient_name] = rng.standard_normal(component.size)
        quantities[component.coefficient_name] = Quantity(None, tuple(component.coordinates())[:1])
    for name, value in given.items():
        if name not in values:
            raise ConfigError(f"This model has no parameter {name!r} to simulate from. {suggestion(name, values)}")
        labels = coordinates[quantities[name].dims[0]] if quantities[name].dims else []
        values[name] = _shaped(name, value, values[name], labels)
        if name in _CHECKS:
            _CHECKS[name](name, value)
        if name in _NOT_NEGATIVE and (values[name] < 0).any():
            raise ConfigError(f"{name} cannot be negative, but is {value!r}.")
    return values


def _fixed(bound: BoundStructural, data: Arrays, start: Mapping[str, Quantity], usual: Parameters) -> Parameters:
    """`usual`, but for the entries that do not move when the sites do."""

    def elsewhere(data: Arrays) -> Values:
        values = bound.ssm.declare(Sites.at_start(), data).values()
        return bound.ssm.declare(Sites.at(jax.tree.map(lambda value: value - 0.5, values)), data).draw()

    moved = jax.jit(elsewhere)(data)
    return {name: np.where(moved[name] == start[name].value, start[name].value, value) for name, value in usual.items()}


def _before_first(bound: BoundStructural, reports: Mapping[str, Quantity], values: Values) -> Values:
    """A point to start from, for each variable that is a path."""
    points = {drift.path: scales for drift, scales in bound.structure.scales(values) if drift.path in reports}
    if "log_variance" in reports:
        points["log_variance"] = values["sv_mu"]
    if "weight" in reports:
        points["weight"] = jnp.ones(())
    return points


def _shaped(name: str, value: object, usual: np.ndarray, labels: Sequence[Hashable]) -> np.ndarray:
    if isinstance(value, Mapping | pd.Series):
        if unknown := [key for key in dict(value) if key not in labels]:
            raise ConfigError(f"{name} has no entry {unknown[0]!r}. {suggestion(unknown[0], labels)}")
        value = [dict(value).get(label, default) for label, default in zip(labels, usual, strict=False)]
    try:
        shaped = np.broadcast_to(np.asarray(value, float), usual.shape)
    except (TypeError, ValueError):
        shaped = np.full(usual.shape, np.nan)
    if not np.isfinite(shaped).all():
        each = f", or one for each of {listing(labels, 20)}" if labels else ""
        raise ConfigError(f"{name} must be a finite number{each}, not {value!r}.")
    return shaped
