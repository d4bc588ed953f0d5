import os
import subprocess
import sys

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
