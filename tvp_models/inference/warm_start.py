"""Starting chains where those of an earlier run, on nearly the same rows, ended.

`states` are those of one series' chains, as NumPy arrays with the axes (chain, ...).
"""

import jax
import numpy as np
from jaxtyping import PyTree

from tvp_models.inference.group import Memory
from tvp_models.priors.sites import Values

WARMUP = 100
_POSITION = ".values["
_TUNING = (".proposals.", ".immobility", ".leapfrog.", ".tuned_sweeps")
_REFITTED = ".links"  # they follow from the history within WARMUP sweeps
_AGE = 400  # in sweeps: a sampler that counts as this old still adapts, and refits its proposals after WARMUP more


def resume(states: PyTree, memory: Memory | None) -> bool:
    """Move the states, in place, to where the memory has them. Returns whether they are tuned already."""
    if not memory:
        return False
    leaves = _by_name(states)
    # The tuning lies in flat vectors, which only fit if every site has kept its shape.
    is_tuned = all(
        name in memory and memory[name].shape[1:] == leaves[name].shape[1:] for name in filter(_kept, leaves)
    )
    for name, leaf in leaves.items():
        if name in memory and memory[name].ndim == leaf.ndim and (is_tuned or _POSITION in name):
            earlier = memory[name][np.arange(len(leaf)) % len(memory[name])]
            overlap = tuple(slice(min(sizes)) for sizes in zip(earlier.shape, leaf.shape, strict=True))
            leaf[overlap] = np.minimum(earlier, _AGE) if name.endswith(".tuned_sweeps") else earlier[overlap]
    # The approximation of counts belongs to the rows, and takes a whole warm-up to settle.
    return is_tuned and not any(name.endswith(".anchor") for name in leaves)


def memory_of(states: PyTree) -> Memory:
    return {name: leaf.copy() for name, leaf in _by_name(states).items() if _kept(name)}


def memory_at(positions: Values) -> Memory:
    """Of untuned chains whose sites have these values, with the axes (chain, ...)."""
    return {f"{_POSITION}{name!r}]": np.asarray(value) for name, value in positions.items()}


def _kept(name: str) -> bool:
    return any(part in name for part in (_POSITION, *_TUNING)) and not name.endswith(_REFITTED)


def _by_name(states: PyTree) -> dict[str, np.ndarray]:
    return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(states)}
