"""The flag with which XLA compiles a whole loop as one function. Before JAX 0.12, even a filter pass needs it."""

import os
import re
from contextlib import suppress
from pathlib import Path

from tvp_models.errors import warn
from tvp_models.runtime.forks import jax_has_started

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 2**25


def set_loop_flag() -> None:
    """For all programs of this process, the user's MCMC on ours among them. XLA reads its flags once, as it starts."""
    given = os.getenv("XLA_FLAGS", "")
    wanted = with_loop_flag(given)
    if wanted != given and not jax_has_started():
        os.environ["XLA_FLAGS"] = wanted


def warn_without_loop_flag() -> None:
    import jax

    if jax.__version_info__ < (0, 12) and _LOOP_OPTION not in _written_out(os.getenv("XLA_FLAGS", "")):
        warn(
            "JAX started before tvp_models could add to XLA_FLAGS, so sampling will be many times slower. Set any "
            "XLA_FLAGS first and then import tvp_models, before any JAX computation; or upgrade to JAX 0.12."
        )


def with_loop_flag(flags: str) -> str:
    """The user's flags win."""
    text = _written_out(flags)
    if _LOOP_OPTION in text or _names_a_file(text):
        return flags
    option = f"{_LOOP_OPTION}={_LOOP_BYTES}"
    if _EXTRA_OPTIONS in text:
        return re.sub(f"{_EXTRA_OPTIONS}['\"]?", rf"\g<0>{option},", text)
    return f"{text} {_EXTRA_OPTIONS}{option}".strip()


def _written_out(flags: str) -> str:
    if _names_a_file(flags):
        with suppress(OSError, ValueError):  # XLA says so itself
            return Path(flags).read_text()
    return flags


def _names_a_file(flags: str) -> bool:
    return flags.lstrip()[:1] not in ("", "-")
