"""What every sampled model can do."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpyro.infer.mcmc import MCMCKernel

from tvp_models import checks
from tvp_models.data.arrays import Arrays
from tvp_models.data.design import Design
from tvp_models.data.expression import Functions
from tvp_models.data.formula import Formula
from tvp_models.description import Description
from tvp_models.errors import ConfigError, ConvergenceWarning, DataError, listing, warn
from tvp_models.inference import driver
from tvp_models.inference.gibbs import Gibbs
from tvp_models.inference.program import program
from tvp_models.inference.settings import Settings
from tvp_models.inference.sweep import GibbsKernel, Sweep
from tvp_models.inference.target import Target
from tvp_models.observation.families import Gaussian
from tvp_models.priors.base import DriftPrior
from tvp_models.priors.sites import Quantity
from tvp_models.results.fit import Fit
from tvp_models.results.problem import Problem
from tvp_models.results.regression_fit import RegressionFit


@dataclasses.dataclass(frozen=True)
class Model(Description):
    """An immutable description that holds no data.

    Args:
        functions: your own functions for the formula, by name. Each must work row by row.
    """

    formula: str
    functions: Functions | None = dataclasses.field(
        default=None, kw_only=True, hash=False, metadata={"in_config": False}
    )

    def __post_init__(self) -> None:
        self._check(_functions, "functions", optional=True)
        Formula(self.formula, self.functions or {}, further=self._further_sides())

    def fit(
        self,
        data: Any,
        *,
        sampler: str = "gibbs",
        chains: int = 4,
        draws: int = 1000,
        warmup: int | None = None,
        thin: int | None = None,
        target_ess: float | None = None,
        time_limit: float | None = None,
        seed: int | None = None,
        progress: bool = True,
    ) -> Fit:
        """Sample the posterior. Ctrl-C keeps the draws so far.

        Args:
            data: a frame whose index is the time.
            sampler: "gibbs", or "nuts" for NumPyro's NUTS on the same posterior.
            draws: kept per chain.
            warmup: sweeps that tune the sampler and are dropped; by default what the model needs.
            thin: sweeps per kept draw; by default chosen from the autocorrelation during warm-up.
            target_ess: go on past `draws` until every quantity has this bulk ESS.
            time_limit: seconds after which to stop and keep the draws so far. Compilation does not count.
            seed: by default a fresh one. Either way it is recorded as `fit.seed`.
        """
        settings = Settings(sampler, chains, draws, warmup, thin, target_ess, time_limit, seed, progress)
        problem = self._prepare(data)
        for note in problem.design.notes:
            warn(note)
        return self._draw(problem, problem.arrays, settings)

    def program(self, data: Any, marginalize: bool = True) -> Callable[..., None]:
        """The NumPyro program on these data, with the posterior variables as deterministic sites in the data's units.

        It takes no arguments but `observed=False`, which draws y. `marginalize` integrates the paths out by the Kalman
        filter; without it, the program is in non-centred form and has the paths among its sites.
        """
        problem = self._prepare(data)
        bound = functools.partial(program, problem.target, problem.arrays, checks.flag("marginalize", marginalize))
        return lambda observed=True: bound(observed, problem.scaling)

    def kernel(self, data: Any) -> MCMCKernel:
        """The Gibbs sweep on these data, for `numpyro.infer.MCMC`."""
        problem = self._prepare(data)
        return GibbsKernel(Gibbs(problem.target), problem.arrays, problem.scaling)

    def sweep(self) -> Sweep:
        """The Gibbs sweep as pure functions of arrays, for a block of your own sampler. It never standardises."""
        if (target := self._target()).family.is_count:
            raise ConfigError(f"There is no sweep() for {type(target.family).__name__} counts. Use kernel(data).")
        return Sweep(Gibbs(target))

    def to_config(self) -> dict[str, Any]:
        if self.functions:
            raise ConfigError(
                f"A config cannot hold the functions {listing(self.functions)}. Add their results as columns."
            )
        return super().to_config()

    def _stored_config(self) -> dict[str, Any]:
        return super().to_config() | ({"functions": sorted(self.functions)} if self.functions else {})

    def _target(self) -> Target:
        raise NotImplementedError

    def _prepare(self, data: Any) -> Problem:
        raise NotImplementedError

    def _further_sides(self) -> list[str]:
        """The right sides of its parts' formulas. Last is the one that reads the trials or the exposure."""
        return [f"`{self._size_column}`"] if self._size_column else []

    @property
    def _size_column(self) -> str | None:
        size = getattr(self, "family", Gaussian()).size
        return size if isinstance(size, str) else None

    def _design(self, data: Any) -> Design:
        return Design(self.formula, data, self.functions or {}, self._further_sides(), self._size_column)

    def _sample(self, target: Target, data: Arrays, settings: Settings) -> driver.Run:
        return driver.sample(target, data, settings)

    def _result(self, *parts: Any) -> Fit:
        return RegressionFit(self, *parts)

    def _draw(self, problem: Problem, data: Arrays, settings: Settings) -> Fit:
        """Sample given `data`, label the draws, and say what is wrong with them."""
        run = self._sample(problem.target, data, settings)
        quantities = run.quantities
        for name, quantity in quantities.items():  # one at a time, since paths are large
            quantities[name] = Quantity(problem.scaling.to_data_units({name: quantity.value})[name], quantity.dims)
        if broken := [name for name, quantity in quantities.items() if not np.isfinite(quantity.value).all()]:
            raise DataError(
                f"The draws of {listing(broken)} overflow: the priors do not suit the size of these numbers. "
                "Use standardize=True with an intercept, or fix the prior's global_shrinkage."
            )
        chains, draws = next(iter(quantities.values())).value.shape[:2]
        samples = {"chain": np.arange(chains), "draw": np.arange(draws)}
        variables = {name: (("chain", "draw", *quantity.dims), quantity.value) for name, quantity in quantities.items()}
        stats = xr.Dataset({name: (("chain", "draw"), value) for name, value in run.stats.items()}, samples)
        used = {"sampler": settings.sampler, "chains": chains, "draws": draws, "warmup": run.warmup, "thin": run.thin}
        used |= {"seed": settings.seed} | ({"stopped_by": run.stopped_by} if run.stopped_by else {})
        fit = self._result(problem.design.given, problem.labelled(xr.Dataset(variables, samples)), stats, used)
        if run.stopped_by:
            warn(f"Sampling was stopped by {run.stopped_by}, with {draws} draws in each chain.")
        if not fit.converged:
            warn(" ".join(fit._problems), ConvergenceWarning)
        return fit

    def _refit(self, problem: Problem, data: Arrays, settings: Mapping[str, Any]) -> xr.Dataset:
        """The posterior given other data, from a run as long as the one that `settings` records."""
        same = {name: settings[name] for name in ("sampler", "chains", "draws", "warmup", "seed")}
        return self._draw(problem, data, Settings(**same, progress=False)).posterior


def check_terms(prior: DriftPrior, terms: list[str], design: Design) -> None:
    all_ones = (design.x[~np.isnan(design.y)] == 1).all(0)
    prior.check_terms(terms, [term for term, ones in zip(design.terms, all_ones, strict=True) if ones])


def _functions(name: str, value: Any) -> dict[str, Callable[..., Any]]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) and callable(f) for key, f in value.items()):
        raise ConfigError(f"{name} must map names to functions, as in {{'tanh': np.tanh}}, not {value!r}.")
    return dict(value)
