"""The compiled loop over the rows of a group of series.

It takes a fixed number of rows in each call. So series of any length, and an update by one row, share one compilation,
and Ctrl-C and the progress bar get their turn between the calls.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, PyTree
from tqdm import tqdm

from tvp_models.data.arrays import pad
from tvp_models.inference.lanes import Lanes, lane_count, layout_of, put, size_in_bytes, stacked, take, written

# A call goes through about this many bytes of states, which takes a fraction of a second.
_BYTES_IN_A_CALL = 2**27
_FEWEST_ROWS, _MOST_ROWS = 16, 64


class Row(NamedTuple):
    position: Int[Array, ""]
    y: Float[Array, ""]
    columns: Float[Array, "column"]


Step = Callable[[PyTree, PyTree, PyTree, Row], tuple[PyTree, dict[str, Array]]]
"""From the settings, two states and a row, to the next state and the row's results.

The first state is the one `horizon` rows back, and the results may use no other. The second is the latest.
"""


class Pass(NamedTuple):
    """The rows that one series has yet to go through."""

    settings: PyTree
    states: PyTree  # after each of the last `horizon` rows, oldest first
    values: Float[np.ndarray, "row column"]  # y comes first. Only the last rows may lack it
    first: int  # the position of the first row

    @property
    def kind(self) -> Hashable:
        """Passes of one kind can go together."""
        return layout_of((self.settings, self.states, self.values[0]))

    @property
    def observed(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values[:, 0])))


class Outcome(NamedTuple):
    states: PyTree  # after each of the last `horizon` observed targets
    by_row: dict[str, np.ndarray]


def run(step: Step, passes: Sequence[Pass], lanes: Lanes, bar: tqdm | None) -> list[Outcome]:
    settings, states = stacked([(each.settings, each.states) for each in passes])
    firsts, observed, lengths = np.array([(each.first, each.observed, len(each.values)) for each in passes]).T
    state_bytes = size_in_bytes(take(states, (0, 0)))
    size = int(np.clip(_BYTES_IN_A_CALL // state_bytes, _FEWEST_ROWS, _MOST_ROWS))
    chunks_done: list[list[dict[str, np.ndarray]]] = [[] for _ in passes]

    def advance(begins: np.ndarray, ends: np.ndarray) -> None:
        while len(busy := np.flatnonzero(begins < ends)):
            stops = np.minimum(begins + size, ends)
            counts = stops - begins
            values = np.array([pad(passes[at].values[begins[at] : stops[at]], size, np.nan) for at in busy.tolist()])
            arguments = *take((settings, states, firsts + begins, counts), busy), values
            later_states, by_row = lanes.map(through_rows, (step,), arguments, systems=values.shape[-1])
            put(states, busy, later_states)
            for lane, at in enumerate(busy):
                chunks_done[at].append(take(by_row, np.s_[lane, : counts[at]]))
            if bar is not None:
                bar.update(counts.sum())
            begins = stops

    advance(np.zeros_like(observed), observed)
    settled = [jax.tree.map(np.copy, take(states, at)) for at in range(len(passes))]
    advance(observed, lengths)
    return [Outcome(state, concatenated(chunks)) for state, chunks in zip(settled, chunks_done, strict=True)]


def through_rows(
    step: Step, settings: PyTree, states: PyTree, first: Array, count: Array, values: Float[Array, "row column"]
) -> tuple[PyTree, dict[str, Array]]:
    """A scan that ends after `count` rows, so that padding costs nothing. Each new state replaces the oldest."""
    horizon = lane_count(states)

    @jax.jit
    def one_row(states: PyTree, number: Array) -> tuple[PyTree, dict[str, Array]]:
        known = take(states, number % horizon)
        latest = known if horizon == 1 else take(states, (number - 1) % horizon)
        state, results = step(settings, known, latest, Row(first + number, values[number, 0], values[number, 1:]))
        return written(states, state, number % horizon), results

    def add_row(number: Array, carry: PyTree) -> PyTree:
        states, results = one_row(carry[0], number)
        return states, written(carry[1], results, number)

    _, shapes = one_row.eval_shape(states, count)
    empty = jax.tree.map(lambda leaf: jnp.zeros((len(values), *leaf.shape), leaf.dtype), shapes)
    states, by_row = lax.fori_loop(jnp.zeros_like(count), count, add_row, (states, empty))
    return take(states, (count + jnp.arange(horizon)) % horizon), by_row


def concatenated(chunks: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
