import numpy as np
import pytest

from tvp_models.data.scaling import Scaling


@pytest.fixture(params=[True, False], ids=["intercept", "no intercept"])
def case(request):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(30), rng.normal(50, 3, 30), rng.normal(0, 1e-4, 30), np.full(30, 7.0)])
    y = np.where(np.arange(30) == 4, np.nan, rng.normal(-200, 9, 30))
    draws = {
        "beta": rng.standard_normal((2, 5, 4, 30)),
        "beta_mean": rng.standard_normal((2, 5, 4)),
        "theta_sr": rng.random((2, 5, 4)),
        "sigma2": rng.random((2, 5)),
        "log_variance": rng.standard_normal((2, 5, 30)),
        "sv_phi": rng.random((2, 5)),
    }
    return Scaling.standard(y, x, np.array([request.param, False, False, False])), y, x, draws


def test_observed_rows_get_unit_sd_and_constant_columns_unit_size(case):
    scaling, y, x, _ = case
    arrays = scaling.arrays(y, x)
    columns = np.column_stack([arrays.y, arrays.x[:, 1:3]])[~np.isnan(y)]
    np.testing.assert_allclose(columns.std(0, ddof=1), 1)
    assert np.allclose(columns.mean(0), 0) == scaling.intercept.any()
    np.testing.assert_array_equal(arrays.x[:, [0, 3]], 1)


def test_converted_coefficients_give_the_same_signal(case):
    scaling, _, x, draws = case
    in_model = (scaling.x_to_model(x).T * draws["beta"]).sum(-2)
    in_data = (x.T * scaling.to_data_units(draws)["beta"]).sum(-2)
    np.testing.assert_allclose(in_data, scaling.y_to_data(in_model), rtol=1e-9)


def test_variances_scale_with_y_and_pure_numbers_do_not(case):
    scaling, y, _, draws = case
    converted, variance = scaling.to_data_units(draws), np.nanvar(y, ddof=1)
    np.testing.assert_allclose(converted["sigma2"], draws["sigma2"] * variance)
    np.testing.assert_allclose(np.exp(converted["log_variance"]), np.exp(draws["log_variance"]) * variance)
    np.testing.assert_array_equal(converted["sv_phi"], draws["sv_phi"])


def test_round_trip(case):
    scaling, _, _, draws = case
    for name, value in scaling.to_model_units(scaling.to_data_units(draws)).items():
        np.testing.assert_allclose(value, draws[name], atol=1e-10, err_msg=name)
