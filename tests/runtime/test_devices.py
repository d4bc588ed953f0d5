"""A fit runs where it is told to, in all its threads, and else on the CPU."""

import jax
import pytest

import tvp_models as tvp
from tvp_models.cli import main

NILE, WALK = tvp.datasets.nile(), tvp.RandomWalk("flow ~ 1")


@pytest.mark.slow
def test_the_device_reaches_every_thread(script):
    code = """
        import os, warnings
        from concurrent.futures import ThreadPoolExecutor
        import jax, tvp_models as tvp
        from tvp_models.inference import lanes, prediction

        warnings.simplefilter("ignore", tvp.ConvergenceWarning)
        lanes.usable_cores, used = lambda: 2, set()

        def watch(module, name):
            def watched(*arguments, usual=getattr(module, name)):
                result = usual(*arguments)
                used.update(device.id for leaf in jax.tree.leaves(result) if leaf.size for device in leaf.devices())
                return result
            setattr(module, name, watched)

        def ran_on(number):
            assert used == {number}, used
            used.clear()

        def computing(self, usual=lanes.Lanes._computing):
            stack = usual(self)
            used.add(jax.numpy.zeros(1).device.id)
            return stack

        lanes.Lanes._computing = computing
        watch(prediction, "simulate_row")
        model = tvp.TVPRegression("flow ~ 1", prior=tvp.Fixed(0.1), mean_prior=tvp.Normal(0, 1))
        data, second = tvp.datasets.nile()[:20], jax.devices()[1]
        tiny = dict(chains=2, draws=10, warmup=0, thin=1, seed=1, progress=False)
        fit = model.fit(data[:15], device=second, **tiny)
        ran_on(1)
        assert "device" not in fit.settings
        fit.update(data[15:], device=second, **tiny)
        ran_on(1)
        tvp.causal_impact(model, data, start=data.index[15], device=second, **tiny)
        assert used == {0, 1}  # the forecast stays on the CPU
        used.clear()
        with jax.default_device(second), ThreadPoolExecutor(1) as threads:
            model.fit(data[:15], **tiny)
            ran_on(1)
            for executor in None, threads:
                tvp.fit_many(model, data, executor=executor, **tiny)
                ran_on(1)
            model.fit(data[:15], device="cpu", **tiny)
            ran_on(0)

        # From here on, the first device stands for a GPU, which JAX would choose, and the second for the CPU.
        jax.local_devices = lambda backend=None: jax.devices()[backend == "cpu" :]
        model.fit(data[:15], **tiny).forecast(1)
        ran_on(1)
    """
    script(code, XLA_FLAGS="--xla_force_host_platform_device_count=2")


@pytest.mark.parametrize(
    ("device", "message"), [("cuda:0", "not 'cuda:0'"), (0, "or a jax.Device"), ("tpu", "finds no tpu")]
)
def test_a_device_that_is_not_there(device, message):
    if jax.default_backend() == device:
        pytest.skip("it is there")
    signals = tvp.datasets.us_macro()[["infl", "unemp"]]
    for call in (
        lambda: WALK.fit(NILE, device=device),
        lambda: WALK.fit(NILE[:50]).update(NILE[50:], device=device),
        lambda: tvp.causal_impact(WALK, NILE, start=NILE.index[90], device=device),
        lambda: tvp.STSC("infl").fit(signals, device=device),
    ):
        with pytest.raises(tvp.ConfigError, match=message):
            call()


def test_the_device_is_no_key_of_a_config(tmp_path, capsys):
    config = "data: {dataset: nile}\nmodel: {type: RandomWalk, formula: flow ~ 1}\nfit: {device: cpu}"
    (tmp_path / "job.yaml").write_text(config)
    assert main(["check", str(tmp_path / "job.yaml")]) == 2
    assert "no key 'device'" in capsys.readouterr().err
