"""Starting chains where those of an earlier run, on nearly the same rows, ended."""

from typing import Any

import jax
import numpy as np

from tvp_models.inference.chains import TRACING, Memory, Sampling, start
from tvp_models.priors.sites import Values
from tvp_models.runtime import double_precision

WARMUP = 100
_POSITION = ".values["
_TUNING = (".proposals.", ".immobility", ".leapfrog.", ".tuned_sweeps")
_REFITTED = ".links"  # they follow from the history within WARMUP sweeps, and older fits have none
_AGE = 400  # in sweeps: a sampler that counts as this old still adapts, and refits its proposals after WARMUP more


def first_states(sampling: Sampling) -> tuple[list[Any], bool]:
    """A state for each chain, and whether they are tuned already."""
    settings, memory = sampling.settings, sampling.memory or {}
    with TRACING, double_precision():
        states = [start(sampling.sampler, sampling.data, settings.seed, chain) for chain in range(settings.chains)]
    if not memory:
        return states, False
    # The tuning lies in flat vectors, which only fit if every site has kept its shape.
    is_tuned = all(name in memory and memory[name].shape[1:] == x.shape for name, x in kept_part(states[0]).items())

    def resumed(name: str, leaf: Any, chain: int) -> Any:
        if name not in memory or memory[name].ndim != leaf.ndim + 1 or not (is_tuned or _POSITION in name):
            return leaf
        earlier, leaf = memory[name][chain % len(memory[name])], np.array(leaf)
        overlap = tuple(slice(min(sizes)) for sizes in zip(earlier.shape, leaf.shape, strict=True))
        leaf[overlap] = np.minimum(earlier, _AGE) if name.endswith(".tuned_sweeps") else earlier[overlap]
        return jax.device_put(leaf)

    with double_precision():
        states = [
            jax.tree.map_with_path(lambda path, leaf, at=chain: resumed(jax.tree_util.keystr(path), leaf, at), state)
            for chain, state in enumerate(states)
        ]
    # The approximation of counts belongs to the rows, and takes a whole warm-up to settle.
    return states, is_tuned and not any(name.endswith(".anchor") for name in _by_name(states[0]))


def memory_of(states: list[Any]) -> Memory:
    return jax.tree.map(lambda *parts: np.stack(parts), *map(kept_part, states))


def memory_at(positions: Values) -> Memory:
    """Of untuned chains whose sites have these values, with the axes (chain, ...)."""
    return {f"{_POSITION}{name!r}]": np.asarray(value) for name, value in positions.items()}


def kept_part(state: Any) -> dict[str, Any]:
    return {name: leaf for name, leaf in _by_name(state).items() if _kept(name)}


def _kept(name: str) -> bool:
    return any(part in name for part in (_POSITION, *_TUNING)) and not name.endswith(_REFITTED)


def _by_name(state: Any) -> dict[str, Any]:
    return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(state)}
