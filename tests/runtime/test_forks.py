"""JAX hangs in a process that was forked after it had started."""

import os

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not hasattr(os, "fork"), reason="nothing forks here")]

POOL = """
import multiprocessing

def work(job):
    import tvp_models as tvp
    try:
        eval(job, globals() | {"tvp": tvp, "walk": tvp.RandomWalk("flow ~ 1"), "nile": tvp.datasets.nile()})
    except tvp.TVPError as error:
        return "refused" if "spawn" in str(error) else str(error)
    return "done"

def forked(*jobs):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(*pool.map_async(work, jobs).get(100))
"""


def test_a_fork_works_before_jax_starts_and_is_refused_after(script):
    code = """
import tvp_models as tvp
forked("walk.fit(nile).forecast(1)")
fit = tvp.RandomWalk("flow ~ 1").fit(tvp.datasets.nile())
signals = tvp.datasets.us_macro()[["infl", "unemp"]]
forked("walk.fit(nile)", "fit.forecast(1)", "tvp.STSC('infl').fit(signals)", "tvp.fit_many(walk, nile)")
"""
    assert script(POOL + code).stdout.split() == ["done", *["refused"] * 4]


@pytest.mark.parametrize("imports", ["jax", "tvp_models, jax"])
def test_a_fork_after_the_users_computation_is_refused_too(script, imports):
    code = f"import {imports}; jax.numpy.ones(1); forked('walk.fit(nile)')"
    assert script(POOL + code).stdout.split() == ["refused"]
