"""Compiled programs are kept on disk, and no state of that folder disturbs a computation."""

import os
import time

import pytest

from tvp_models.runtime import cache

COUNTING = """
import os, pathlib, warnings
import jax, numpy as np
from tvp_models.runtime import double_precision

events, folder = [], pathlib.Path(os.environ["TVP_MODELS_CACHE"])
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
warnings.simplefilter("error")

def is_loaded():
    events.clear()
    with double_precision():
        assert np.asarray(jax.jit(lambda x: 3 * x + 1)(np.ones(2))).tolist() == [4, 4]
    return "/jax/compilation_cache/cache_hits" in events
"""
KEEP_ALL = {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}


def test_a_program_is_loaded_again_and_a_damaged_entry_or_folder_is_only_a_miss(script):
    code = """
assert jax.config.jax_compilation_cache_dir is None
assert not is_loaded() and is_loaded()
(entry,) = folder.glob("*/*")
whole = entry.read_bytes()
for damaged in b"", whole[:-1], whole[:50] + bytes([whole[50] ^ 1]) + whole[51:]:
    entry.write_bytes(damaged)
    assert not is_loaded()
entry.unlink()
entry.parent.rmdir()
assert not is_loaded()
"""
    assert script(COUNTING + code, **KEEP_ALL).stderr == ""


@pytest.mark.slow
@pytest.mark.parametrize("case", ["switched off", "no folder can be made", "the user's cache"])
def test_where_the_folder_is_not_used(script, tmp_path, case):
    (tmp_path / "file").touch()
    variables, is_loaded = {
        "switched off": ({"TVP_MODELS_CACHE": ""}, False),
        "no folder can be made": ({"TVP_MODELS_CACHE": str(tmp_path / "file")}, False),
        "the user's cache": ({"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "theirs")}, True),
    }[case]
    done = script(COUNTING + "print(is_loaded(), is_loaded())", **KEEP_ALL, **variables)
    assert (done.stdout, done.stderr) == (f"False {is_loaded}\n", "")
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize(("most_bytes", "kept"), [(2500, "ac"), (10**6, "acd")])
def test_old_empty_and_surplus_entries_go_and_other_files_stay(tmp_path, monkeypatch, most_bytes, kept):
    monkeypatch.setattr(cache, "_MOST_BYTES", most_bytes)
    names = {digit: f"jit_f-{digit * 64}-cache" for digit in "abcde"}
    others = {"notes-cache", f"{names['a']}.bak"}
    for name, days in zip([*names.values(), *others], [1, 2, 3, 4, 31, 40, 40], strict=True):
        (tmp_path / name).write_bytes(bytes(0 if name == names["b"] else 1000))
        os.utime(tmp_path / name, (time.time() - 86_400 * days,) * 2)
    cache.trim(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == others | {names[digit] for digit in kept}
