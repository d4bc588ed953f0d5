"""What the multivariate structural model adds to the contract."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from model_cases import FACTORS, MACRO, shops, split
from scipy import stats

import tvp_models as tvp
from tvp_models.data.timeline import appended
from tvp_models.models.multivariate.predictor import _log_densities

pytestmark = pytest.mark.filterwarnings("ignore:.*forecast paths explode", "ignore::tvp_models.ConvergenceWarning")


def test_the_factor_models_joint_density_is_the_dense_one():
    rng = np.random.default_rng(0)
    mean, variance, loadings, y = (
        rng.normal(size=(4, 1, 1)),
        rng.uniform(size=(4, 1, 1)),
        rng.normal(size=(1, 4, 2)),
        rng.normal(size=(4, 1)),
    )
    dense = stats.multivariate_normal(mean.ravel(), np.diag(variance.ravel()) + 3 * loadings[0] @ loadings[0].T)
    assert _log_densities(mean, variance, loadings, np.array([3]), y).item() == pytest.approx(dense.logpdf(y.ravel()))


@pytest.mark.slow
def test_loadings_are_identified_and_give_the_shared_part(fitted):
    posterior = fitted("factors").posterior
    assert (posterior["loading"][..., 0, 1] == 0).all()
    assert (posterior["loading"][..., 0, 0] > 0).all() and (posterior["loading"][..., 1, 1] > 0).all()
    shared = xr.dot(posterior["loading"], posterior["shared_level"], dim="factor")
    np.testing.assert_allclose(shared, posterior["contribution"].sel(component="shared"), atol=1e-9)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (tvp.MultivariateStructural("y ~ 1", tvp.SharedLevel(4)), MACRO, "4 factors but 3 series"),
        (tvp.MultivariateStructural("y ~ 1", tvp.SharedLevel()), MACRO.assign(infl=np.nan), "'infl'.*no observations"),
        (tvp.MultivariateStructural("y ~ 1", tvp.SharedLevel()), shops(), "by='shop'"),
        (FACTORS, pd.concat([shops(), shops()[:1]]), "'west'.*More than one row"),
    ],
)
def test_bad_data_are_refused_with_the_cause(model, data, message):
    with pytest.raises(tvp.DataError, match=message):
        model.fit(data)


def test_bad_settings_are_refused_with_the_cause():
    for call, message in [
        (lambda: tvp.MultivariateStructural("y ~ lag(y)", tvp.SharedLevel()), "no lags of it"),
        (lambda: tvp.MultivariateStructural("y ~ 1", [tvp.LocalLevel()]), "one SharedLevel"),
    ]:
        with pytest.raises(tvp.ConfigError, match=message):
            call()


def test_numbered_series_keep_their_own_components_and_take_new_rows_as_fitted():
    model = tvp.MultivariateStructural("y ~ 1", tvp.SharedLevel(), by="shop", own_components={2: [tvp.Seasonal(4)]})
    stored = tvp.model_from_config(json.loads(json.dumps(model.to_config())))
    numbered = shops().replace({"west": 1, "east": 2, "north": 3}).astype({"shop": int})
    history, later = (rows.set_index("shop", append=True) for rows in split(numbered))
    bound = stored.bind(history)
    assert "seasonal_4" in bound.series[2].coordinates["component"]
    assert len(stored.bind(appended(bound.table, later)).index) == 43
