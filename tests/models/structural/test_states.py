import numpy as np


def test_kept_states_are_those_behind_each_draws_contributions(fitted):
    fit = fitted("structural")
    draws, states = fit.posterior, fit.posterior["states"]
    assert states.dims == ("chain", "draw", "state", "time")
    np.testing.assert_allclose(states[..., -1], draws["final_state"], atol=1e-9)
    np.testing.assert_allclose(states.sel(state="trend 2"), draws["slope"])
    at_means = draws["coefficient"] @ fit.data[["x", "z"]].mean().rename_axis("term").to_xarray()
    np.testing.assert_allclose(
        states.sel(state="trend 1") - at_means, draws["contribution"].sel(component="trend"), atol=1e-9
    )
