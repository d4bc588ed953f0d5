import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp

Y = pd.DataFrame({"y": np.random.default_rng(0).normal(size=40).cumsum()})
MEAN = tvp.RollingAR("y", lags=0, window=5)

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")


@pytest.mark.parametrize(("keywords", "first"), [({}, 21), ({"start": 30}, 30), ({"end": 29}, 16), ({"start": 0}, 21)])
def test_only_rows_that_no_model_was_fitted_to_count(keywords, first, quick_fit):
    fits = {"walk": quick_fit(tvp.RandomWalk("y ~ 1"), Y), "mean": MEAN.fit(Y)}
    errors = tvp.compare(fits, **keywords).errors
    assert errors.index[0] == first
    np.testing.assert_allclose(errors["walk"], Y["y"].diff()[errors.index])


def test_models_that_sample_nothing_need_no_cutpoint():
    assert tvp.compare({"mean": MEAN.fit(Y)}).errors.index[0] == 5


@pytest.mark.slow
def test_the_errors_at_a_cutpoint_are_those_of_a_fit_to_the_rows_up_to_it(quick_fit):
    data = Y.assign(x=np.random.default_rng(1).normal(size=40) + 5 * (Y.index > 29), y=Y["y"] + 50 * (Y.index > 30))
    model = tvp.Structural("y ~ x", [tvp.LocalLevel()])
    errors = quick_fit(model, data).prediction_error_draws(cutpoint=29)
    early = model.fit(data[:30], chains=2, draws=100, seed=1, progress=False)
    np.testing.assert_allclose(errors[..., :30], early.prediction_error_draws())
    forecast = early.forecast(1, data[30:]).draws
    assert data["y"][30] - errors[..., 30].mean().item() == pytest.approx(
        forecast.mean().item(), abs=4 * forecast.std().item() / forecast.size**0.5
    )
