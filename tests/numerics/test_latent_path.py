import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from tvp_models.numerics.autoregression import accumulate
from tvp_models.numerics.kalman import normal_log_density
from tvp_models.numerics.latent_path import MarkovPrior, block_step
from tvp_models.numerics.random_numbers import make_key, with_rng

pytestmark = pytest.mark.usefixtures("x64")
PHI, SD, GAMMA, BLOCK = 0.95, 0.4, 0.8, 16


def step_from_the_posterior(replications, rows):
    """Paths of h drawn together with y = γ e^h + e^(h/2) ε, before and after one step."""
    rng = np.random.default_rng(0)
    paths = np.asarray(accumulate(PHI, 0.01 + SD * rng.normal(size=(rows, replications)))).T
    y = GAMMA * np.exp(paths) + np.exp(paths / 2) * rng.normal(size=paths.shape)
    prior = MarkovPrior(jnp.full(rows, 0.01), jnp.asarray(PHI), jnp.full(rows, SD**-2))

    def step(rng, path, y):
        return block_step(rng, path, prior, lambda h: normal_log_density(y, GAMMA * jnp.exp(h), jnp.exp(h)), BLOCK)

    return paths, np.asarray(jax.jit(lambda: with_rng(make_key(0), lambda rng: rng.map(step, paths, y)))())


@pytest.mark.slow
def test_block_step_keeps_the_posterior_across_knots():
    before, after = step_from_the_posterior(20_000, 40)
    for statistic in (lambda h: h), np.square, (lambda h: np.diff(h) ** 2):
        change = statistic(after) - statistic(before)
        change = np.column_stack([change, change.mean(1)])
        assert abs(change.mean(0) / stats.sem(change)).max() < 4.5


@pytest.mark.slow
@pytest.mark.parametrize("rows", [250, 5000])
def test_acceptance_holds_up_on_long_series(rows):
    before, after = step_from_the_posterior(20, rows)
    assert (before != after).mean() > 0.6
