"""Series that are sampled as one array: each gets what it would get alone, on cores and under `vmap`."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from monte_carlo import assert_same_posterior
from regression_cases import ridge

import tvp_models as tvp
from tvp_models.inference import diagnostics, run
from tvp_models.inference.draws import Chunk, Draws
from tvp_models.inference.lanes import Lanes
from tvp_models.inference.settings import Settings
from tvp_models.models.fitting import Fitting, Job
from tvp_models.priors.sites import Quantity
from tvp_models.results.unlabelled import healths

LEVEL = tvp.Structural(
    "y ~ 1", [tvp.LocalLevel(tvp.SdPrior(30, 2, 90), tvp.Normal(1000, 200))], sigma_prior=tvp.SdPrior(100, 3)
)
NILE = tvp.datasets.nile().set_axis(["y"], axis=1)
RIVERS = [NILE[start : start + rows] for start, rows in [(0, 40), (20, 37), (60, 40)]]
NOISE = [pd.DataFrame(np.random.default_rng(rows).normal(size=(rows, 2)), columns=["y", "x"]) for rows in (40, 37, 39)]

pytestmark = pytest.mark.unoptimised


def fitted(model, tables, seeds=None, width=0, path_draws=None, **settings):
    jobs = [Job(table, seed) for table, seed in zip(tables, seeds or range(len(tables)), strict=True)]
    lanes = Lanes(jax.devices()[0], width)
    model.fit_group(jobs, Fitting(Settings(chains=2, **settings), lanes, lambda rows: 40, path_draws, is_frugal=True))
    return jobs


@pytest.mark.parametrize(
    ("model", "tables", "settings"),
    [(LEVEL, RIVERS, {}), (LEVEL, RIVERS, {"target_ess": 1500}), (ridge(), NOISE, {"draws": 300, "warmup": 50})],
    ids=["block", "extended", "sweep"],
)
def test_a_series_gets_the_same_draws_whatever_is_beside_it(model, tables, settings, monkeypatch):
    monkeypatch.setattr(run, "ESS_PER_DRAW", 0.4)  # so that some are thinned further
    together = fitted(model, tables, path_draws=50, **settings)
    records = healths([job.result for job in together], Lanes(jax.devices()[0]))
    for seed, (job, record) in enumerate(zip(together, records, strict=True)):
        (alone,) = fitted(model, [job.data], [seed], path_draws=50, **settings)
        fit = job.result.labelled()
        xr.testing.assert_identical(fit.posterior, alone.result.labelled().posterior)
        assert fit.posterior.sizes["time"] == len(job.data)
        assert fit.posterior.sizes["path_draw"] == 50
        assert record == pytest.approx(fit.health())


def test_a_failure_and_a_note_stay_with_their_series():
    sound, constant, holed = fitted(LEVEL, [RIVERS[0], RIVERS[0] * 0, RIVERS[0].drop(RIVERS[0].index[5])])
    assert (sound.error, sound.warnings, holed.error, constant.result) == (None, [], None, None)
    assert "constant" in str(constant.error)
    assert "no row for" in str(holed.warnings[0])


def test_an_error_in_a_group_is_traced_to_its_series(monkeypatch):
    def goes_on(running, series, ess, r_hat, usual=run._Running.goes_on):
        if running.group.rows[series] == 37:
            raise FloatingPointError("planted")
        return usual(running, series, ess, r_hat)

    monkeypatch.setattr(run._Running, "goes_on", goes_on)
    assert [job.result is None for job in fitted(LEVEL, RIVERS)] == [False, True, False]


@pytest.mark.parametrize("stride", [1, 3, 7])
def test_thinning_out_keeps_each_path_with_its_draw(stride):
    draws, series = Draws(1, 100, stride), np.zeros(1, int)
    for first, share in (0, 0.7), (1000, 0.45), (2000, None):
        kept = draws.kept[0]
        values = first + np.arange(kept, 100.0)[None, None]
        has_path = np.arange(kept, 100) % stride == 0
        brief, whole = ({"path": Quantity(part[..., None], ("time",))} for part in (values, values[..., has_path]))
        draws.add(series, Chunk(100 - draws.kept, (brief | {"theta": Quantity(values)}, {}), whole))
        if share:
            draws.thin_out(0, share)
    finished = draws.run(0, 1, 10, 0, 1, "")
    theta = finished.quantities["theta"].value[0]
    assert (np.diff(theta) > 0).all()
    assert (theta < 2000).sum() == 45
    np.testing.assert_array_equal(finished.quantities["path"].value[0, :, 0], theta[finished.path_draws])


def test_diagnostics_are_the_same_when_they_are_compiled():
    walks = np.random.default_rng(0).normal(size=(3, 2, 101, 2)).cumsum(2).round()  # with ties
    on_cores, compiled = (diagnostics.worst_of_each(walks, Lanes(jax.devices()[0], width)) for width in (0, 4))
    np.testing.assert_allclose(on_cores, compiled, rtol=1e-10)


@pytest.mark.slow
def test_sweeps_under_vmap_are_those_on_cores(monkeypatch):
    """This posterior is so simple that rounding does not send the chains apart."""
    monkeypatch.setattr(run, "ESS_PER_DRAW", 0.6)
    results = [fitted(ridge(), NOISE, width=width, path_draws=40, draws=200, warmup=60) for width in (0, 4)]
    assert len({job.result.settings["thin"] for job in results[0]}) > 1
    for on_cores, vectorized in zip(*results, strict=True):
        xr.testing.assert_allclose(on_cores.result.labelled().posterior, vectorized.result.labelled().posterior)


@pytest.mark.slow
def test_the_block_kernel_under_vmap_gives_the_posterior_of_a_single_fit():
    for job in fitted(LEVEL, RIVERS, width=4, draws=4000):
        single = LEVEL.fit(job.data, seed=9, progress=False)
        assert_same_posterior(job.result.labelled().posterior, single.posterior, ["sigma_obs", "sigma_state", "fitted"])
