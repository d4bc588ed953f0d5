import os
import subprocess
import sys

import jax
import pytest

from tvp_models.runtime import xla

TWO_DEVICES = "--xla_force_host_platform_device_count=2\n"


def test_a_file_of_flags_is_read_and_a_name_is_never_added_to(tmp_path):
    (file := tmp_path / "my flags").write_text(TWO_DEVICES)
    assert xla.with_loop_flag(str(file)).split() == [TWO_DEVICES.strip(), xla.with_loop_flag("")]
    assert xla.with_loop_flag(absent := str(tmp_path / "absent")) == absent


@pytest.mark.slow
def test_xla_starts_with_the_flags_of_a_file(tmp_path):
    (file := tmp_path / "flags").write_text(TWO_DEVICES + '--xla_backend_extra_options="a=1"\n')
    source = "import tvp_models, jax; assert len(jax.devices('cpu')) == 2"
    subprocess.run([sys.executable, "-c", source], env=os.environ | {"XLA_FLAGS": str(file)}, check=True)


LOOP = """
import jax
from tvp_models.runtime import double_precision
loop = jax.jit(lambda x, n: jax.lax.fori_loop(0, n, lambda _, x: jax.numpy.sin(x) + x.sum(0), x))
for size in 30, 31:
    with double_precision():
        print("xla_cpu_small_call" in loop.lower(jax.numpy.ones((size, size)), 3).compile().as_text())
"""
STARTED = "import jax; jax.numpy.ones(1)"
REPLACED = f"import os, tvp_models; os.environ['XLA_FLAGS'] = {TWO_DEVICES!r}"


@pytest.mark.slow
@pytest.mark.parametrize("head", ["import jax, tvp_models", REPLACED], ids=["imported", "replaced"])
def test_a_loop_becomes_one_function_unless_jax_has_started(script, head):
    done = script(head + LOOP)
    assert done.stdout.split() == ["True", "True"] and "TVPWarning" not in done.stderr


@pytest.mark.slow
def test_the_users_threshold_wins(script):
    done = script(LOOP, XLA_FLAGS="--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1")
    assert done.stdout.split() == ["False", "False"] and "TVPWarning" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("head", [STARTED, f"{REPLACED}; {STARTED}"], ids=["started", "replaced and started"])
def test_a_flag_that_comes_too_late_is_mentioned_once(script, head):
    done = script(head + LOOP, PYTHONWARNINGS="always")
    assert done.stderr.count("JAX started before") == (jax.__version_info__ < (0, 12))
