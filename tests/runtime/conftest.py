import os
import subprocess
import sys
import textwrap

import pytest


@pytest.fixture
def script(tmp_path):
    """Runs code in a new process, with a cache of its own and no flags or JAX settings from ours."""

    def run(code, **variables):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_", "JAX_"))}
        environment = inherited | {"TVP_MODELS_CACHE": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-c", textwrap.dedent(code)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
        return done

    return run
