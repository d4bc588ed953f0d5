"""What every sampled model can do."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import jax
import numpy as np
from numpyro.infer.mcmc import MCMC, MCMCKernel
from tqdm import tqdm

from tvp_models import checks
from tvp_models.binding.base import BoundModel, BoundSeries
from tvp_models.binding.samples import Samples, posterior_of
from tvp_models.data.arrays import rounded_up
from tvp_models.errors import ConvergenceWarning, DataError, listing, warn
from tvp_models.inference.draws import Run, spread_evenly
from tvp_models.inference.group import Group, Sampling
from tvp_models.inference.kernel import NumPyroKernel
from tvp_models.inference.lanes import Lanes
from tvp_models.inference.run import checked_most_draws
from tvp_models.inference.sampling import chains_for, sample
from tvp_models.inference.settings import Settings
from tvp_models.models import labels
from tvp_models.models.base import Model
from tvp_models.models.fitting import Fitting, Job
from tvp_models.priors.custom_code import drop_outdated_programs
from tvp_models.priors.sites import Quantity
from tvp_models.results.fit import Fit
from tvp_models.results.sampled_fit import EXTERNAL, SampledFit, bound_again, transitions_of
from tvp_models.results.unlabelled import CHECKPOINTS, MEMORY, PATH_DRAW, POSTERIOR, STATS, Unlabelled
from tvp_models.results.walks import Request, Walk
from tvp_models.runtime import double_precision
from tvp_models.runtime.eviction import PROGRAMS
from tvp_models.runtime.progress import progress_bar

SampledFitType = TypeVar("SampledFitType", bound=SampledFit[Any], covariant=True)

_LENGTHS_PER_DOUBLING = 8  # so padding adds at most an eighth to the rows of a long series


@dataclasses.dataclass(frozen=True)
class SampledModel(Model[SampledFitType]):
    is_sampled = True
    _takes_walks: ClassVar[bool] = False  # whether its fit's forecast is just that of `SeriesPredictor`

    def fit(
        self,
        data: object,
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
        device: str | jax.Device | None = None,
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
            The model's subclass of `Fit`, with the draws in the data's units.

        Raises:
            ConfigError: if a setting is invalid, a prior does not suit the terms, or the draws would not fit in memory.
            DataError: if the table lacks a column, has too few rows, or holds dates or values that the model cannot
                use.

        Warns:
            ConvergenceWarning: if the chains disagree, or give too few effective draws.
        """
        settings = Settings(sampler, chains, draws, warmup, thin, target_ess, time_limit, seed, progress, device)
        self.warn_of_names(data)
        return self.fit_alone(data, settings)

    def program(self, data: object, marginalize: bool = True) -> Callable[..., dict[str, Any]]:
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

    def kernel(self, data: object) -> MCMCKernel:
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
        data: object,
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
        bound = _bound_with_notes(model, data)
        run = Run(posterior_of(bound, given, seed), given.statistics, warmup=given.warmup, thin=given.thin)
        fit = model.labelled(_unlabelled(model, bound, run, EXTERNAL, seed))
        _warn_unless_converged(fit)
        return fit

    def fit_alone(self, data: object, settings: Settings, earlier: Fit | None = None) -> SampledFitType:
        """`fit`, as a group of one."""
        job, lanes = Job(data, settings.seed, earlier), Lanes.for_one_fit(settings.device, settings.chains)
        with (
            double_precision(lanes.device),
            progress_bar("compiling", "steps", settings.progress, mininterval=0.5) as bar,
        ):
            self.fit_group([job], Fitting(settings, lanes, is_alone=True, bar=bar))
            assert job.result
            fit = self.labelled(job.result, lanes, bar)
        _warn_unless_converged(fit)
        return fit

    def fit_group(self, jobs: Sequence[Job], fitting: Fitting) -> None:
        def bind(job: Job) -> BoundModel:
            bound = _bound_with_notes(self, job.data)
            return bound.padded(rounded_up(fitting.pad_to(len(bound.index)), _LENGTHS_PER_DOUBLING))

        def sampling(job: Job) -> Sampling:
            wanted = self.sampling(bounds[job], fitting.settings_of(job), fitting.paths_kept)
            if not isinstance(job.earlier, SampledFit):
                return wanted
            return wanted._replace(memory=job.earlier.sampler_memory, earlier_thin=job.earlier.settings["thin"])

        def finish(job: Job) -> None:
            job.result = self.unlabelled(bounds[job], runs.pop(job), job.seed, fitting, fitting.path_draws)
            labels.warn_if_stopped(job.result.settings)

        PROGRAMS.make_room()  # the threads of a batch never all rest at once
        bounds = fitting.each(jobs, bind)
        runs = fitting.in_groups(fitting.each(jobs, sampling), lambda group, _: self._sample(group, fitting.bar))
        fitting.each(jobs, finish)

    def sampling(self, bound: BoundModel, settings: Settings, path_draws: int | None = None) -> Sampling:
        path_draws = None if bound.forecasts_need_paths else path_draws
        return Sampling(bound.sampler(settings), bound.arrays, len(bound.index), settings, path_draws=path_draws)

    def unlabelled(
        self, bound: BoundModel, run: Run, seed: int | None, fitting: Fitting, paths: int | None
    ) -> Unlabelled:
        """From draws in the model's units. If the run left the paths out, so many draws of each chain will get them."""
        for group in run.quantities, run.checkpoints:
            for name, quantity in group.items():  # one at a time, since paths are large
                group[name] = Quantity(bound.to_data_units({name: quantity.value})[name], quantity.dims)
        fit = _unlabelled(self, bound, run, fitting.settings.sampler, seed, paths)
        if fitting.is_frugal and self._runs_users_code(fit):
            return labels.with_paths(fit, bound, fitting.lanes, None)
        return fit

    def labelled(self, fit: Unlabelled, lanes: Lanes | None = None, bar: tqdm | None = None) -> SampledFitType:
        """It draws the paths now, if the run left them out."""
        bound = fit.bound or bound_again(self, fit.table, fit.settings, fit.labels)
        fit = labels.with_paths(fit, bound, lanes, bar)
        posterior, stats, checkpoints = labels.datasets(fit, bound)
        memory = {name: entry.value for name, entry in fit.groups[MEMORY].items()}
        labelled = self.fit_from(fit.table, posterior, stats, fit.settings, memory, checkpoints)
        labelled.bound, labelled.transitions = bound, fit.transitions
        return labelled

    def walks(self, fit: Unlabelled, request: Request) -> list[Walk]:
        if not self._takes_walks or self._runs_users_code(fit):
            return []
        bound = fit.bound or bound_again(self, fit.table, fit.settings, fit.labels)
        assert isinstance(bound, BoundSeries)
        return [] if bound.forecasts_need_paths else [Walk(fit, bound, request)]

    def checked_draws(self, bound: BoundModel, settings: Settings) -> int:
        checked_most_draws(chains_for(Group([self.sampling(bound, settings)], Lanes.for_one_fit("cpu", 1))))
        return settings.chains * settings.draws

    def _runs_users_code(self, fit: Unlabelled) -> bool:
        """That may change before the paths are drawn, or before a forecast, and only a labelled fit can tell."""
        return bool(fit.transitions or self.user_functions())

    def _as_sampled_in(self, samples: Samples) -> Self:
        """With what it leaves open settled as these samples have it."""
        return self

    def _sample(self, group: Group, bar: tqdm | None) -> list[Run]:
        return sample(group, bar)


def _bound_with_notes(model: SampledModel, data: object) -> BoundModel:
    drop_outdated_programs(model)
    bound = model.bind(data)
    for note in bound.notes:
        warn(note)
    return bound


def _warn_unless_converged(fit: SampledFit) -> None:
    if not fit.converged:
        warn(" ".join(fit.troubles), ConvergenceWarning)


def _unlabelled(
    model: SampledModel, bound: BoundModel, run: Run, sampler: str, seed: int | None, path_draws: int | None = None
) -> Unlabelled:
    """From draws in the data's units."""
    if broken := [name for name, quantity in run.quantities.items() if not np.isfinite(quantity.value).all()]:
        raise DataError(
            f"The draws of {listing(broken)} overflow: the priors do not suit the size of these numbers. "
            "Use standardize=True with an intercept, or fix the prior's global_shrinkage."
        )
    chains, draws = next(iter((run.checkpoints or run.quantities).values())).value.shape[:2]
    used = {"sampler": sampler, "chains": chains, "draws": draws, "warmup": run.warmup, "thin": run.thin, "seed": seed}
    optional = {"stopped_by": run.stopped_by, "padded_rows": bound.length, "kernel": run.kernel}
    used |= {name: value for name, value in optional.items() if value}
    if run.evidence:
        used["log_marginal_likelihood"] = [run.evidence[0] + bound.log_jacobian, run.evidence[1]]

    coordinates, checkpoints = dict(bound.coordinates), run.checkpoints
    if run.path_draws is not None:
        coordinates[PATH_DRAW] = run.path_draws.tolist()
    elif checkpoints and path_draws and path_draws < draws and not bound.forecasts_need_paths:
        coordinates[PATH_DRAW] = spread_evenly(path_draws, draws).tolist()
    else:
        checkpoints = {}  # every draw has its whole paths, or will get them
    groups = {POSTERIOR: run.quantities, CHECKPOINTS: checkpoints}
    for group, arrays in (STATS, run.stats), (MEMORY, run.memory):
        groups[group] = {name: Quantity(values) for name, values in arrays.items()}
    return Unlabelled(model, bound.table, len(bound.index), used, coordinates, groups, (), bound, transitions_of(model))
