"""What XLA must be told.

With the loop option, it compiles a whole chunk of sweeps as one function. Before JAX 0.12, even a filter pass needs it.
"""

import os
import re
from contextlib import AbstractContextManager, nullcontext
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tvp_models.runtime.forks import jax_has_started

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 2**25
_OPTION_PATH = 3, 3, 500  # in XLA's protocol buffers: executable_build_options.debug_options.xla_backend_extra_options


def with_loop_flag(flags: str) -> str:
    """The user's own flags win. To XLA, a value that starts with no dash names a file of flags."""
    if _names_a_file(flags):
        try:
            in_file = Path(flags).read_text()
        except (OSError, ValueError):  # XLA says so itself
            return flags
        return flags if _names_a_file(in_file) else with_loop_flag(in_file)
    if _LOOP_OPTION in flags:
        return flags
    option = f"{_LOOP_OPTION}={_LOOP_BYTES}"
    if _EXTRA_OPTIONS in flags:
        return re.sub(f"{_EXTRA_OPTIONS}['\"]?", rf"\g<0>{option},", flags)
    return f"{flags} {_EXTRA_OPTIONS}{option}".strip()


def _names_a_file(flags: str) -> bool:
    return flags.lstrip()[:1] not in ("", "-")


def set_loop_flag() -> None:
    """For all programs of this process, the user's own MCMC on ours among them. XLA reads it once, as it starts."""
    if not jax_has_started() and (flags := with_loop_flag(os.environ.get("XLA_FLAGS", ""))) != os.getenv("XLA_FLAGS"):
        os.environ["XLA_FLAGS"] = flags


def with_loop_option(options: Any) -> Any:
    """The `CompileOptions` of one program, for when XLA started without the flag.

    Python cannot reach this option by name. But protocol buffers merge when one is appended to another.
    """
    if _LOOP_OPTION.encode() in (serialized := options.SerializeAsString()):
        return options
    addition = _field(1, _LOOP_OPTION.encode()) + _field(2, str(_LOOP_BYTES).encode())
    for number in reversed(_OPTION_PATH):
        addition = _field(number, addition)
    merged = type(options).ParseFromString(serialized + addition)
    if _LOOP_OPTION.encode() not in merged.SerializeAsString():
        raise ValueError("XLA dropped the option.")
    return merged


def is_slow_without_option() -> bool:
    """Whether this JAX needs the flag, and started without it."""
    if not _is_before_0_12():
        return False
    try:
        from jaxlib.xla_client import CompileOptions

        return _LOOP_OPTION.encode() not in CompileOptions().SerializeAsString()
    except (ImportError, AttributeError):
        return _LOOP_OPTION not in os.environ.get("XLA_FLAGS", "")


def partitioner_for_philox() -> AbstractContextManager[object]:
    """Before JAX 0.12, the default one cannot spread that generator's multiplication over several devices."""
    if not _is_before_0_12():
        return nullcontext()
    from jax._src.config import use_shardy_partitioner  # the public switch would act on all threads

    return use_shardy_partitioner(False)


def _is_before_0_12() -> bool:
    return tuple(int(part) for part in version("jaxlib").split(".")[:2]) < (0, 12)


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
