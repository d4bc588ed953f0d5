"""Our compiled programs are cached apart from the user's, and get the loop option in any order of imports."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from jax._src import compilation_cache, compiler

from tvp_models.runtime import cache, compilation, double_precision


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TVP_MODELS_CACHE", str(tmp_path))
    monkeypatch.setattr(compilation, "_WORTH_KEEPING", 0)
    return tmp_path


@pytest.fixture
def compiles(monkeypatch):
    """Runs one program as if for the first time, and tells whether XLA had to compile it."""
    calls, usual = [], compiler.backend_compile_and_load
    monkeypatch.setattr(compiler, "backend_compile_and_load", lambda *a, **k: calls.append(1) or usual(*a, **k))

    def run():
        def ours(x):
            return 3 * x + 1

        calls.clear()
        with double_precision():
            assert np.asarray(jax.jit(ours)(np.ones(2))).tolist() == [4, 4]
        return bool(calls)

    return run


@pytest.mark.parametrize("damage", ["cut short", "empty", "a changed byte", "no program"])
def test_a_broken_entry_is_replaced(folder, compiles, damage):
    assert compiles() and not compiles()
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()
    changed = whole[:50] + bytes([whole[50] ^ 1]) + whole[51:]
    broken = {"cut short": whole[:-1], "empty": b"", "a changed byte": changed, "no program": cache.zlib.compress(b"?")}
    entry.write_bytes(broken[damage])
    assert compiles() and not compiles()


def test_a_full_disk_leaves_no_entry(folder, compiles, monkeypatch):
    def fills_up(path, content):
        path.write_text("the first half")
        raise OSError("No space left on device")

    monkeypatch.setattr(cache.Path, "write_bytes", fills_up)
    assert compiles() and not list(folder.iterdir())


def test_the_entry_used_longest_ago_goes_first_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 2500)
    store, (a, b, c) = cache.Cache(tmp_path), (f"jit_f-{digit * 64}" for digit in "abc")
    others = {"notes.tvp", f"{a}-cache", f"{c}.tvp.{'0' * 32}"}  # the last is still being written
    for name in *others, (abandoned := f"{c}.tvp.{'1' * 32}"):
        (tmp_path / name).write_bytes(bytes(5000))
    store.write(a, os.urandom(1000))
    store.write(b, os.urandom(1000))
    for days, name in enumerate([f"{b}.tvp", f"{a}.tvp", "notes.tvp", f"{a}-cache", abandoned], 1):
        os.utime(tmp_path / name, (time.time() - 86400 * days,) * 2)
    assert store.read(a)
    store.write(c, os.urandom(1000))
    assert {path.name for path in tmp_path.iterdir()} == others | {f"{a}.tvp", f"{c}.tvp"}


def test_the_users_programs_stay_out(folder, compiles):
    def theirs():
        return jax.jit(lambda x: x - 7)(np.ones(2))

    with double_precision(), ThreadPoolExecutor(1) as other_thread:
        other_thread.submit(theirs).result()
    compiles()
    theirs()
    assert [path.name.partition("-")[0] for path in folder.iterdir()] == ["jit_ours"]


def test_internals_that_differ_cost_only_the_cache(folder, compiles, monkeypatch):
    monkeypatch.setattr(compilation_cache, "is_cache_used", lambda backend: False)
    monkeypatch.delattr(compilation_cache, "get_cache_key")
    assert compiles() and compiles() and not list(folder.iterdir())


def test_the_users_settings_and_cache_are_left_alone(script, tmp_path):
    code = """
        import os, jax
        from tvp_models.runtime import double_precision
        before = dict(jax.config.values)
        with double_precision():
            jax.numpy.ones(2)
        assert jax.config.values == before
        jax.config.update("jax_compilation_cache_dir", os.environ["THEIRS"])
        def theirs(x): return x + 2
        jax.jit(theirs)(1.0)
    """
    script(code, THEIRS=str(tmp_path / "theirs"), JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
    assert list((tmp_path / "theirs").glob("jit_theirs*"))


LOOP = """
import jax
from tvp_models.runtime import double_precision
loop = jax.jit(lambda x, n: jax.lax.fori_loop(0, n, lambda _, x: jax.numpy.sin(x) + x.sum(0), x))
for size in 30, 31:
    with double_precision():
        print("xla_cpu_small_call" in loop.lower(jax.numpy.ones((size, size)), 3).compile().as_text())
"""
STARTED = "import jax; jax.numpy.ones(1)"
REPLACED = "import os, tvp_models; os.environ['XLA_FLAGS'] = '--xla_force_host_platform_device_count=2'"


@pytest.mark.slow
@pytest.mark.parametrize("head", [STARTED, REPLACED, f"{REPLACED}; {STARTED}"], ids=["started", "replaced", "both"])
def test_a_loop_becomes_one_function_in_any_order(script, head):
    done = script(head + LOOP)
    assert done.stdout.split() == ["True", "True"] and "TVPWarning" not in done.stderr


@pytest.mark.slow
def test_the_users_own_threshold_wins(script):
    flags = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1"
    assert script(STARTED + LOOP, XLA_FLAGS=flags).stdout.split() == ["False", "False"]


@pytest.mark.slow
@pytest.mark.parametrize("is_late", [True, False])
def test_a_flag_that_comes_too_late_for_an_unknown_jax_is_mentioned_once(script, is_late):
    unknown = """
from jax._src import compiler
usual = compiler.compile_or_get_cached
compiler.compile_or_get_cached = lambda *arguments: usual(*arguments)
"""
    done = script((STARTED if is_late else REPLACED) + unknown + LOOP, PYTHONWARNINGS="always")
    assert done.stderr.count("JAX started before") == (is_late and jax.__version_info__ < (0, 12))
