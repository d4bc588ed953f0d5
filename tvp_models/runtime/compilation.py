"""Compiling our programs, and only ours, with the loop option and through our cache.

JAX's own cache is one for all threads, and has no public way to tell programs apart. So this wraps the private function
through which JAX compiles. Whatever is not as expected there, the program is compiled as JAX would have.
"""

import functools
import inspect
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from tvp_models.errors import warn
from tvp_models.runtime import xla
from tvp_models.runtime.cache import Cache

_WORTH_KEEPING = 0.1  # seconds of compilation
_PARAMETERS = {"backend", "computation", "devices", "compile_options", "host_callbacks", "executable_devices"}
_is_ours = ContextVar("is_ours", default=False)
_SETTING_UP = threading.Lock()


@contextmanager
def compiling_ours() -> Iterator[None]:
    """What this thread compiles meanwhile is ours."""
    with _SETTING_UP:
        _wrap_compiler()
    token = _is_ours.set(True)
    try:
        yield
    finally:
        _is_ours.reset(token)


@functools.cache
def _wrap_compiler() -> None:
    with suppress(ImportError, AttributeError, TypeError, ValueError):
        from jax._src import compiler

        if set(inspect.signature(compiler.compile_or_get_cached).parameters) >= _PARAMETERS:
            compiler.compile_or_get_cached = _wrapped(compiler.compile_or_get_cached)
            return
    _warn_if_slow()


def _wrapped(usual: Callable[..., Any]) -> Any:
    signature = inspect.signature(usual)

    @functools.wraps(usual)
    def compile_program(*arguments: Any, **keywords: Any) -> Any:
        if not _is_ours.get():
            return usual(*arguments, **keywords)
        call = signature.bind(*arguments, **keywords)
        try:
            if call.arguments["backend"].platform == "cpu":
                call.arguments["compile_options"] = xla.with_loop_option(call.arguments["compile_options"])
        except Exception:
            _warn_if_slow()
        return _through_cache(lambda: usual(*call.args, **call.kwargs), call.arguments)

    return compile_program


def _through_cache(compile_anew: Callable[[], Any], given: dict[str, Any]) -> Any:
    backend, options, key = given["backend"], given["compile_options"], None
    with suppress(Exception):  # an entry that does not load is replaced below
        if (cache := _our_cache()) and not given["host_callbacks"]:
            from jax._src.compilation_cache import get_cache_key

            key = get_cache_key(given["computation"], given["devices"], options, backend)
            if content := cache.read(key):
                return backend.deserialize_executable(content, given["executable_devices"], options)
    began = time.monotonic()
    executable = compile_anew()
    if key and cache and time.monotonic() - began >= _WORTH_KEEPING:
        with suppress(Exception):
            cache.write(key, executable.serialize())
    return executable


def _our_cache() -> Cache | None:
    """A user who has given JAX a cache, or has switched caching off, has decided for our programs too."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"] or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    return Cache.chosen()


@functools.cache
def _warn_if_slow() -> None:
    if xla.is_slow_without_option():
        warn(
            "JAX started before tvp_models could add to XLA_FLAGS, so sampling will be many times slower. Set your "
            "own XLA_FLAGS first and then import tvp_models, before any JAX computation; or upgrade to JAX 0.12."
        )
