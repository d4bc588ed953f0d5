"""The last step of a fit: its draws get their labels, and the paths that its run left out."""

import jax
import numpy as np
import xarray as xr
from tqdm import tqdm

from tvp_models.binding.base import BoundModel, BoundSeries
from tvp_models.errors import warn
from tvp_models.inference import diagnostics
from tvp_models.inference.block import paths
from tvp_models.inference.group import Quantities
from tvp_models.inference.lanes import Lanes, put, take
from tvp_models.inference.run import CTRL_C
from tvp_models.priors.sites import Quantity
from tvp_models.results.unlabelled import CHECKPOINTS, PATH_DRAW, POSTERIOR, STATS, Unlabelled


def with_paths(fit: Unlabelled, bound: BoundModel, lanes: Lanes | None, bar: tqdm | None) -> Unlabelled:
    """If every draw is to have its paths, Ctrl-C keeps those that have them so far."""
    posterior, settings = fit.groups[POSTERIOR], fit.settings
    if any("time" in quantity.dims for quantity in posterior.values()):
        return fit
    assert isinstance(bound, BoundSeries)
    numbers = np.array(fit.labels.get(PATH_DRAW, range(settings["draws"])))
    draws = bound.scaling.to_model_units({name: quantity.value for name, quantity in posterior.items()})
    lanes = lanes or Lanes.for_one_fit(None, settings["chains"])
    if bar is not None:
        bar.set_description_str("paths", refresh=False)
        bar.reset(len(numbers))
    whole, done = Quantities(), 0
    try:
        for chunk in paths.in_chunks(bound.ssm, bound.arrays, draws, numbers, settings["seed"], lanes):
            values = bound.to_data_units({name: path.value for name, path in chunk.items()})
            chunk = {name: Quantity(values[name], path.dims) for name, path in chunk.items()}
            whole = whole or jax.tree.map(lambda leaf: np.empty((len(leaf), len(numbers), *leaf.shape[2:])), chunk)
            count = next(iter(values.values())).shape[1]
            put(whole, np.s_[:, done : done + count], chunk)
            done += count
            if bar is not None:
                bar.update(count)
    except KeyboardInterrupt:
        if not done or PATH_DRAW in fit.labels or bar is None:
            raise
        posterior, whole = take((posterior, whole), np.s_[:, :done])
        settings = settings | {"draws": done, "stopped_by": CTRL_C}
        warn_if_stopped(settings)
    return fit._replace(settings=settings, groups=fit.groups | {POSTERIOR: posterior | whole})


def datasets(fit: Unlabelled, bound: BoundModel) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset | None]:
    """The posterior, the sampler's statistics, and every draw's paths at a few dates if not all have them whole."""
    labels = fit.labels | {"chain": np.arange(fit.settings["chains"]), "draw": np.arange(fit.settings["draws"])}
    dates = bound.index.rename("time")
    of_paths = PATH_DRAW if PATH_DRAW in labels else "draw"
    posterior = _dataset(fit.groups[POSTERIOR], labels | {"time": dates}, of_paths)
    stats = _dataset(fit.groups[STATS], labels, "draw")
    if not (brief := fit.groups[CHECKPOINTS]):
        return posterior, stats, None
    has_only_the_last = next(iter(brief.values())).value.shape[-1] == 1
    rows = [-1] if has_only_the_last else diagnostics.checkpoints(len(dates))
    return posterior, stats, _dataset(brief, labels | {"time": dates[rows]}, "draw")


def warn_if_stopped(settings: dict[str, object]) -> None:
    if "stopped_by" in settings:
        warn(f"Sampling was stopped by {settings['stopped_by']}, with {settings['draws']} draws in each chain.")


def _dataset(quantities: Quantities, labels: dict, of_paths: str) -> xr.Dataset:
    """`of_paths` names the paths' dimension of draws."""
    variables = {
        name: (("chain", of_paths if "time" in quantity.dims else "draw", *quantity.dims), quantity.value)
        for name, quantity in quantities.items()
    }
    used = {"chain", "draw"}.union(*(dims for dims, _ in variables.values()))
    return xr.Dataset(variables, {dim: values for dim, values in labels.items() if dim in used})
