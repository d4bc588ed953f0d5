"""What every sampled model can do."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

import jax
import numpy as np
import xarray as xr
from numpyro.infer.mcmc import MCMC, MCMCKernel

from tvp_models import checks
from tvp_models.binding.base import BoundModel
from tvp_models.binding.samples import Samples, posterior_of
from tvp_models.data.arrays import rounded_up
from tvp_models.errors import ConvergenceWarning, DataError, listing, warn
from tvp_models.inference import block_metropolis
from tvp_models.inference.chains import Sampling
from tvp_models.inference.driver import Driver, Run, Steps, spread_evenly
from tvp_models.inference.kernel import NumPyroKernel
from tvp_models.inference.running import complete
from tvp_models.inference.settings import Settings
from tvp_models.models.base import Model
from tvp_models.priors.custom_code import drop_outdated_programs
from tvp_models.priors.sites import Quantity
from tvp_models.results.sampled_fit import EXTERNAL, SampledFit, transitions_of
from tvp_models.runtime.eviction import PROGRAMS

SampledFitType = TypeVar("SampledFitType", bound=SampledFit[Any], covariant=True)

_LENGTHS_PER_DOUBLING = 8  # so padding adds at most an eighth to the rows of a long series


@dataclasses.dataclass(frozen=True)
class SampledModel(Model[SampledFitType]):
    is_sampled = True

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
        device: Any = None,
    ) -> SampledFitType:
        """Fit the model by sampling its posterior.

        The first fit of a model also compiles its sampler. Ctrl-C stops the sampling and returns the draws so far.

        Args:
            data: a table whose index is the time: a pandas frame or series, or a Polars or Arrow table.
            sampler: "gibbs" for the library's own samplers, or "nuts" for NumPyro's NUTS on the same posterior. NUTS is
                far slower and serves as a cross-check. Models of several series do not take it.
            chains: how many independent Markov chains to run.
            draws: how many draws to keep in each chain, at least 4.
            warmup: how many first sweeps of the sampler serve to tune it, and are dropped. None takes what the model
                needs.
            thin: how many sweeps to make for each draw that is kept. None chooses it from the chains' autocorrelation.
            target_ess: go on past `draws` until every quantity has this effective sample size. None stops at `draws`.
            time_limit: stop after this many seconds, not counting compilation, and keep the draws so far. None sets no
                limit.
            seed: the seed of the random numbers. None takes a fresh one. Either way it is recorded as `fit.seed`.
            progress: whether to show the progress.
            device: where to compute: "cpu", "gpu", "tpu" or a `jax.Device`. None means the device of an enclosing
                `jax.default_device`, or else the CPU.

        Returns:
            The model's own subclass of `Fit`, with the draws in the data's units.

        Raises:
            ConfigError: if a setting is invalid, a prior does not suit the terms, or the draws would not fit in memory.
            DataError: if the table lacks a column, has too few rows, or holds dates or values that the model cannot
                use.

        Warns:
            ConvergenceWarning: if the chains disagree, or give too few effective draws.
        """
        settings = Settings(sampler, chains, draws, warmup, thin, target_ess, time_limit, seed, progress, device)
        self.warn_of_names(data)
        return complete(self._fitting(data, settings, int))

    def program(self, data: Any, marginalize: bool = True) -> Callable[..., dict[str, Any]]:
        """Make the NumPyro model function for these data, to use with `MCMC`, `SVI` or `Predictive`.

        The variables of `fit.posterior` are its deterministic sites, in the data's units. Call `numpyro.enable_x64()`
        first.

        Args:
            data: a table, as for `fit`.
            marginalize: whether to integrate the paths out by the Kalman filter, which suits NUTS far better. Otherwise
                the program is in non-centred form, and has the paths among its sites.

        Returns:
            A function that needs no arguments. It returns the posterior variables by name, and the `signal` if they
            include paths. With `observed=False` it draws y, so `Predictive` on samples of this program or of `kernel`
            then gives the posterior predictive.

        Raises:
            ConfigError: if `marginalize` is not a truth value, or a prior does not suit the terms.
            DataError: if the model cannot use the table.
        """
        marginalize = checks.flag("marginalize", marginalize)
        with jax.ensure_compile_time_eval():  # a larger model may call this while JAX traces it
            bound = self.bind(data)
            bound.arrays  # noqa: B018
        return lambda observed=True: bound.program(marginalize, observed)

    def kernel(self, data: Any) -> MCMCKernel:
        """Make the library's Gibbs sampler for these data a kernel for `numpyro.infer.MCMC`.

        Args:
            data: a table, as for `fit`.

        Returns:
            A kernel whose samples are the variables of `fit.posterior`, in the data's units.

        Raises:
            ConfigError: if a prior does not suit the terms.
            DataError: if the model cannot use the table.
        """
        drop_outdated_programs(self)
        bound = self.bind(data).resolved()
        return NumPyroKernel(bound.sampler(Settings()), bound.arrays, bound.to_data_units)

    def from_samples(
        self,
        data: Any,
        samples: MCMC | Mapping[str, Any],
        *,
        scope: str | None = None,
        plate_index: int | None = None,
        seed: int | None = None,
    ) -> SampledFitType:
        """Turn your own samples of `program(data)` or `kernel(data)` into a fit, with its tables, plots and forecasts.

        Paths that the program integrated out are drawn now.

        Args:
            data: the table that was sampled.
            samples: an `MCMC` object after its run, or a mapping of names to draws, such as a guide's
                `sample_posterior`. The leading axes are (draw,) or (chain, draw).
            scope: the prefix of the program's sites, if it was a part of a larger model. None means no prefix.
            plate_index: its place in the plate, if it ran under one. None means that it did not.
            seed: the seed of the paths and the forecasts. None takes a fresh one.

        Returns:
            A fit like that of `fit`. Where it must sample again, as in `update`, it takes the default sampler.

        Raises:
            ConfigError: if sites or variables are missing.
            DataError: if the samples belong to another model or to other data.
        """
        given, seed = Samples(samples, scope, plate_index), checks.seed(seed)
        model = self._as_sampled_in(given)
        bound = model._bound_with_notes(data)
        run = Run(posterior_of(bound, given, seed), given.statistics, warmup=given.warmup, thin=given.thin)
        return model._in_a_fit(bound, run, EXTERNAL, seed)

    def _as_sampled_in(self, samples: Samples) -> Self:
        """With what it leaves open settled as these samples have it."""
        return self

    def _bound_with_notes(self, data: Any) -> Any:
        drop_outdated_programs(self)
        bound = self.bind(data)
        for note in bound.notes:
            warn(note)
        return bound

    def _fitting(
        self,
        data: Any,
        settings: Settings,
        pad_to: Callable[[int], int],
        earlier: Any = None,
        path_draws: int | None = None,
    ) -> Steps[Any]:
        bound = self._bound_with_notes(data)
        bound = bound.padded(rounded_up(pad_to(len(bound.index)), _LENGTHS_PER_DOUBLING))
        sampling = self._sampling(bound, settings)._replace(
            path_draws=None if bound.forecasts_need_paths else path_draws
        )
        if earlier is not None:
            sampling = sampling._replace(memory=earlier._memory, earlier_thin=earlier.settings["thin"])
        return self._labelled(bound, settings, (yield from self._sample(sampling)))

    def checked_draws(self, bound: BoundModel, settings: Settings) -> int:
        Driver(self._sampling(bound, settings))
        return settings.chains * settings.draws

    def _sampling(self, bound: BoundModel, settings: Settings) -> Sampling:
        sampling = Sampling(bound.sampler(settings), bound.arrays, len(bound.index), settings)
        PROGRAMS.make_room()  # the threads of a batch never all rest at once
        return sampling

    def _sample(self, sampling: Sampling) -> Steps[Run]:
        return (yield from block_metropolis.run(sampling)) or (yield sampling)

    def _labelled(self, bound: BoundModel, settings: Settings, run: Run) -> SampledFitType:
        """The fit, from draws in the model's units."""
        for own in run.quantities, run.last_rows:
            for name, quantity in own.items():  # one at a time, since paths are large
                own[name] = Quantity(bound.to_data_units({name: quantity.value})[name], quantity.dims)
        return self._in_a_fit(bound, run, settings.sampler, settings.seed)

    def _in_a_fit(self, bound: BoundModel, run: Run, sampler: str, seed: int | None) -> SampledFitType:
        """From draws in the data's units. It also says what is wrong with them."""
        quantities, last_rows = run.quantities, run.last_rows
        if broken := [name for name, quantity in quantities.items() if not np.isfinite(quantity.value).all()]:
            raise DataError(
                f"The draws of {listing(broken)} overflow: the priors do not suit the size of these numbers. "
                "Use standardize=True with an intercept, or fix the prior's global_shrinkage."
            )
        chains, draws = next(iter((last_rows or quantities).values())).value.shape[:2]
        samples = {"chain": np.arange(chains), "draw": np.arange(draws)}
        posterior = _dataset(quantities, samples, bound, "path_draw" if last_rows else "draw")
        checkpoints = _dataset(last_rows, samples, bound, "draw") if last_rows else None
        stats = xr.Dataset({name: (("chain", "draw"), value) for name, value in run.stats.items()}, samples)
        used = {"sampler": sampler, "chains": chains, "draws": draws, "warmup": run.warmup, "thin": run.thin}
        used |= {"seed": seed} | ({"stopped_by": run.stopped_by} if run.stopped_by else {})
        used |= {"padded_rows": bound.length} if bound.length else {}
        used |= {"kernel": run.kernel} if run.kernel else {}
        if run.evidence:
            used["log_marginal_likelihood"] = [run.evidence[0] + bound.log_jacobian, run.evidence[1]]
        fit = self.fit_from(bound.table, posterior, stats, used, run.memory, checkpoints)
        fit.bound, fit._transitions = bound, transitions_of(self)
        if run.stopped_by:
            warn(f"Sampling was stopped by {run.stopped_by}, with {draws} draws in each chain.")
        if not fit.converged:
            warn(" ".join(fit.troubles), ConvergenceWarning)
        return fit


def _dataset(quantities: dict[str, Quantity], samples: dict[str, Any], bound: BoundModel, of_paths: str) -> xr.Dataset:
    """`of_paths` names the paths' dimension of draws. They reach back from the last row."""
    variables, labels = {}, samples | bound.coordinates
    for name, quantity in quantities.items():
        variables[name] = ("chain", of_paths if "time" in quantity.dims else "draw", *quantity.dims), quantity.value
        if "time" in quantity.dims:
            labels["time"] = bound.index[-quantity.value.shape[-1] :].rename("time")
            labels[of_paths] = spread_evenly(quantity.value.shape[1], len(samples["draw"]))
    used = {dim for dims, _ in variables.values() for dim in dims}
    return xr.Dataset(variables, {dim: values for dim, values in labels.items() if dim in used})
