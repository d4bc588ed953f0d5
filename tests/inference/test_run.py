import itertools

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from monte_carlo import standard_error
from regression_cases import ridge

import tvp_models as tvp
from tvp_models.inference import lanes, run, sweeps
from tvp_models.results.convergence import convergence_problems
from tvp_models.runtime import xla

MODEL = ridge()


def table(seed):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(40, 2)), columns=["y", "x"])


DATA = table(0)


def test_the_recorded_seed_repeats_a_fit(quick_fit):
    first, other = quick_fit(MODEL, DATA, seed=None), quick_fit(MODEL, DATA, seed=None)
    xr.testing.assert_identical(first.posterior, quick_fit(MODEL, DATA, seed=first.seed).posterior)
    assert not first.posterior.equals(other.posterior)


def test_a_chain_depends_neither_on_other_chains_nor_on_chunks(quick_fit, monkeypatch):
    together = quick_fit(MODEL, DATA, chains=3).posterior
    monkeypatch.setattr(sweeps, "_CHUNK_SECONDS", 1e-9)
    xr.testing.assert_identical(quick_fit(MODEL, DATA, chains=1).posterior, together.isel(chain=[0]))
    assert len(np.unique(together["sigma2"][:, -1])) == 3


def test_target_ess_extends_the_same_chains(quick_fit):
    fit = quick_fit(MODEL, DATA, target_ess=900)
    assert fit.diagnostics()["ess"].min() >= 900
    xr.testing.assert_identical(fit.posterior.isel(draw=slice(100)), quick_fit(MODEL, DATA).posterior)


def test_draws_that_fall_short_are_thinned_further(quick_fit, monkeypatch):
    monkeypatch.setattr(run, "ESS_PER_DRAW", 0.7)
    first, fit = (quick_fit(MODEL, DATA, warmup=0, draws=400, thin=thin) for thin in (1, None))
    assert first.diagnostics()["ess"].min() < fit.diagnostics()["ess"].min()
    assert fit.settings["thin"] > 1
    early, draws = (one.posterior["sigma2"][0].to_numpy() for one in (first, fit))
    assert len(draws) == 400
    # The first run's draws fill as much of the result as its sweeps are of all sweeps.
    assert np.isin(draws, early).sum() == pytest.approx(400 / fit.settings["thin"], abs=run._MOST_CORRECTIONS)


def test_an_unreachable_target_ess_ends_with_a_warning(quick_fit):
    with pytest.warns(tvp.TVPWarning, match="target_ess"):
        assert quick_fit(MODEL, DATA, draws=10, target_ess=1e9).posterior.sizes["draw"] == 500


def test_time_limit_cuts_warmup_and_sampling_short(quick_fit, monkeypatch):
    monkeypatch.setattr(lanes.time, "monotonic", itertools.count().__next__)  # a second passes with every look
    with pytest.warns(tvp.TVPWarning, match="stopped by the time limit"):
        fit = quick_fit(MODEL, DATA, warmup=10**6, draws=10**4, time_limit=10)
    assert 0 < fit.settings["warmup"] < 10**6
    assert 4 <= fit.posterior.sizes["draw"] < 10**4
    assert np.isfinite(fit.summary()["mean"]).all()


def test_ctrl_c_keeps_the_draws_so_far(quick_fit, monkeypatch):
    whole, advance, kept = quick_fit(MODEL, DATA, draws=1000), sweeps.Sweeps.advance, []

    def interrupted(*arguments):
        if sum(kept) >= 20:
            raise KeyboardInterrupt
        chunk = advance(*arguments)
        kept.extend(chunk.counts)
        return chunk

    monkeypatch.setattr(sweeps.Sweeps, "advance", interrupted)
    with pytest.warns(tvp.TVPWarning, match="Ctrl-C"):
        fit = quick_fit(MODEL, DATA, draws=1000)
    xr.testing.assert_identical(fit.posterior, whole.posterior.isel(draw=slice(sum(kept))))


def test_fifty_fits_compile_once_and_hold_no_arrays(quick_fit):
    quick_fit(MODEL, DATA)
    compiled, arrays = lanes._compiled("cpu")._cache_size(), len(jax.live_arrays())
    for seed in range(50):
        model = ridge()
        quick_fit(model, 10.0**seed * table(seed), seed=seed, draws=10 + seed, warmup=seed, thin=1 + seed % 2)
    assert lanes._compiled("cpu")._cache_size() == compiled
    assert len(jax.live_arrays()) <= arrays


def test_a_short_run_says_what_to_change():
    with pytest.warns(tvp.ConvergenceWarning, match=r"ESS is below 400.*theta_sr.*target_ess=400"):
        fit = MODEL.fit(DATA, draws=20, warmup=0, seed=1, progress=False)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_chains_that_disagree_and_divergences_are_named(quick_fit):
    fit = quick_fit(MODEL, DATA, draws=1000, thin=3)
    assert fit.converged
    apart = fit.posterior.assign(sigma2=fit.posterior["sigma2"] + fit.posterior["chain"])
    stats = xr.Dataset({"diverging": fit.posterior["draw"] < 3})
    broken = type(fit)(MODEL, fit.data, apart, stats, fit.settings)
    text = " ".join(convergence_problems(broken.diagnostics(), apart, stats))
    assert "R-hat" in text
    assert "sigma2" in text
    assert "diverged in 3 draws" in text


def test_progress_is_shown_only_if_asked_for(quick_fit, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    quick_fit(MODEL, DATA)
    assert capsys.readouterr().err == ""
    quick_fit(MODEL, DATA, progress=True)
    assert "sampling" in capsys.readouterr().err


def test_results_are_double_and_the_global_precision_is_left_alone(quick_fit):
    assert quick_fit(MODEL, DATA).posterior["beta"].dtype == np.float64
    assert jax.numpy.zeros(1).dtype == np.float32


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sampler": "nut"}, "Did you mean 'nuts'"),
        ({"chains": 0}, "chains"),
        ({"draws": 2.5}, "draws"),
        ({"warmup": -1}, "warmup"),
        ({"thin": True}, "thin"),
        ({"target_ess": float("nan")}, "target_ess"),
        ({"time_limit": 0}, "time_limit"),
        ({"seed": "one"}, "seed"),
        ({"draws": 10**12}, "GB, too much"),
    ],
)
def test_bad_settings_are_refused_before_compiling(settings, message, monkeypatch):
    monkeypatch.delattr(lanes.Lanes, "map")
    with pytest.raises(tvp.ConfigError, match=message):
        MODEL.fit(DATA, **settings)


@pytest.mark.parametrize("flags", ["", "--xla_dump_to=x", "--xla_backend_extra_options=a=1 --xla_dump_to=x"])
def test_the_loop_flag_joins_the_users_flags(flags):
    joined = xla.with_loop_flag(flags)
    assert joined.count("--xla_backend_extra_options=") == joined.count("loop_byte_threshold") == 1
    assert all(flag.removeprefix("--xla_backend_extra_options=") in joined for flag in flags.split())
    assert xla.with_loop_flag(own := joined.replace(str(xla._LOOP_BYTES), "7")) == own


def test_nuts_runs_in_the_same_loop(quick_fit):
    fit = quick_fit(tvp.RandomWalk("y ~ 1"), DATA, sampler="nuts", draws=400)
    exact = (DATA["y"].diff() ** 2).sum() / (len(DATA) - 3)
    assert fit.posterior["sigma2"].mean() == pytest.approx(
        exact, abs=4 * standard_error(fit.posterior["sigma2"].values)
    )
    assert fit.sample_stats["n_steps"].shape == (2, 400)
