"""What every sampled model can do."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpyro.infer.mcmc import MCMCKernel

from tvp_models import checks
from tvp_models.errors import ConvergenceWarning, DataError, listing, warn
from tvp_models.inference.chains import Sampling
from tvp_models.inference.driver import Driver, Run, Steps
from tvp_models.inference.running import complete
from tvp_models.inference.settings import Settings
from tvp_models.inference.sweep import GibbsKernel
from tvp_models.models.base import Model
from tvp_models.priors.sites import Quantity
from tvp_models.results.problem import BaseProblem


@dataclasses.dataclass(frozen=True)
class SampledModel(Model):
    _is_sampled = True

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
    ) -> Any:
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
            device: "cpu", "gpu", "tpu" or a `jax.Device`; by default an enclosing `jax.default_device`, or the CPU.
        """
        settings = Settings(sampler, chains, draws, warmup, thin, target_ess, time_limit, seed, progress, device)
        return complete(self._fitting(data, settings, int))

    def program(self, data: Any, marginalize: bool = True) -> Callable[..., None]:
        """The NumPyro program on these data, with the posterior variables as deterministic sites in the data's units.

        It takes no arguments but `observed=False`, which draws y. `marginalize` integrates the paths out by the Kalman
        filter; without it, the program is in non-centred form and has the paths among its sites.

        Given samples of this program or of `kernel`, `Predictive` with `observed=False` is the posterior predictive.
        """
        bound = functools.partial(self._prepare(data).resolved().program, checks.flag("marginalize", marginalize))
        return lambda observed=True: bound(observed)

    def kernel(self, data: Any) -> MCMCKernel:
        """The Gibbs sweep on these data, for `numpyro.infer.MCMC`."""
        problem = self._prepare(data).resolved()
        return GibbsKernel(problem.sampler(Settings()), problem.arrays, problem.to_data_units)

    def _fitting(self, data: Any, settings: Settings, pad_to: Callable[[int], int], earlier: Any = None) -> Steps[Any]:
        problem = self._prepare(data)
        for note in problem.notes:
            warn(note)
        problem = problem.padded(pad_to(len(problem.index)))
        sampling = self._sampling(problem, settings)
        if earlier is not None:
            sampling = sampling._replace(memory=earlier._memory, earlier_thin=earlier.settings["thin"])
        return self._labelled(problem, settings, (yield from self._sample(sampling)))

    def _checked_draws(self, problem: BaseProblem, settings: Settings) -> int:
        Driver(self._sampling(problem, settings))
        return settings.chains * settings.draws

    def _sampling(self, problem: BaseProblem, settings: Settings) -> Sampling:
        return Sampling(problem.sampler(settings), problem.arrays, len(problem.index), settings)

    def _sample(self, sampling: Sampling) -> Steps[Run]:
        return (yield sampling)

    def _labelled(self, problem: BaseProblem, settings: Settings, run: Run) -> Any:
        """The fit. It also says what is wrong with the draws."""
        quantities = run.quantities
        for name, quantity in quantities.items():  # one at a time, since paths are large
            quantities[name] = Quantity(problem.to_data_units({name: quantity.value})[name], quantity.dims)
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
        used |= {"padded_rows": problem.length} if problem.length else {}
        fit = self._result(problem.table, problem.labelled(xr.Dataset(variables, samples)), stats, used, run.memory)
        fit._problem = problem
        if run.stopped_by:
            warn(f"Sampling was stopped by {run.stopped_by}, with {draws} draws in each chain.")
        if not fit.converged:
            warn(" ".join(fit._problems), ConvergenceWarning)
        return fit

    def _refit(self, problem: BaseProblem, data: Any, settings: Mapping[str, Any]) -> xr.Dataset:
        """The posterior given other data, from a run as long as the one that `settings` records."""
        same = {name: settings[name] for name in ("sampler", "chains", "draws", "warmup", "seed")}
        chosen = Settings(**same, progress=False)
        run = complete(self._sample(self._sampling(problem, chosen)._replace(data=data)))
        return self._labelled(problem, chosen, run).posterior
