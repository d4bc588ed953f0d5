"""The chains of a sampler that has `init` and `step`, such as the Gibbs sweep and NUTS.

Every key follows from the seed, the chain and the draw, so neither chunks nor other chains change a draw.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from tvp_models.inference import diagnostics, warm_start
from tvp_models.inference.draws import Chunk, Run
from tvp_models.inference.group import Group, Quantities, Records, Sampler, State
from tvp_models.inference.lanes import TRACING, by_chain, put, size_in_bytes, take, written
from tvp_models.inference.run import ESS_PER_DRAW, FEWEST_TO_JUDGE
from tvp_models.numerics.random_numbers import make_key, subkey
from tvp_models.numerics.wide import in_any
from tvp_models.priors.sites import Quantity
from tvp_models.runtime import double_precision

_CHUNK_SECONDS, _CHUNK_BYTES = 0.3, 2**21  # short enough for the bar to move, and for Ctrl-C to act at once
_LONGEST_CHUNK, _VECTORIZED_CHUNK = 250, 100  # draws. On an accelerator, thousands of chains hold theirs at once
_MOST_FIRST_THINNING = 2  # too much cannot be taken back, while a correction wastes no sweep
_EASING = 0.8  # of an earlier run's thinning, which the corrections can only raise


class Order(NamedTuple):
    """A chain's next draws."""

    seed: Array
    chain: Array
    position: Array  # the draws that it has made so far, those of warm-up included
    draws: Array
    thin: Array
    kept: Array  # how many it has kept so far
    checkpoints: Array  # the rows at which every draw keeps its paths


class Sweeps:
    """`Chains` that advance a compiled chunk at a time."""

    time_share = 1.0

    def __init__(self, group: Group) -> None:
        self.group, self._sampler, settings = group, group.first.sampler, group.settings
        self.most_thinning = self._sampler.most_thinning
        self.stride = max(settings.draws // (group.first.path_draws or settings.draws), 1)
        self.thin, self.has_given_up = np.ones(len(group)), np.zeros(len(group), bool)
        self._positions = np.zeros(len(group), int)
        self._checkpoints = np.array([diagnostics.checkpoints(rows, padded=True) for rows in group.rows])
        self._pilots: list[list[np.ndarray]] = [[] for _ in range(len(group))]
        self._sweeps_per_chunk = 2.0

    @functools.cached_property
    def warmup_left(self) -> np.ndarray:
        """Reading it starts the chains."""
        series, chain = self.group.chains_of(np.arange(len(self.group)))
        arguments = take(self.group.data, series), self.group.seeds[series], chain
        self._states = by_chain(self.group.lanes.map(start, (self._sampler,), arguments), self.group.chains)
        memories = (sampling.memory for sampling in self.group.samplings)
        resumed = [warm_start.resume(take(self._states, at), memory) for at, memory in enumerate(memories)]
        self._is_tuned = np.array(resumed)
        if self.group.settings.warmup is not None:
            return np.full(len(self.group), self.group.settings.warmup)
        return np.where(self._is_tuned, warm_start.WARMUP, self._sampler.default_warmup)

    def bytes_per_draw(self) -> float:
        quantities = self._template[0]
        paths = size_in_bytes([quantity for quantity in quantities.values() if "time" in quantity.dims])
        return size_in_bytes(self._template) - paths + paths / self.stride

    def tune(self, series: np.ndarray) -> None:
        zeros = np.zeros(len(series), int)
        chunk = self._next(series, zeros, self.warmup_left[series], zeros + 1, tune=True)
        columns = diagnostics.monitored(chunk.records[0], leading_axes=3)
        for number, of_series, count in zip(series, columns, chunk.counts, strict=True):
            self._pilots[number].append(of_series[:, :count].copy())
        self.warmup_left[series] -= chunk.counts

    def end_warm_up(self) -> np.ndarray:
        """Read the thinning off the autocorrelation in its second half."""
        settings, done = self.group.settings, self._positions.copy()
        earlier = np.array([sampling.earlier_thin for sampling in self.group.samplings])
        self.thin[:] = settings.thin or np.maximum(np.floor(_EASING * earlier), 1)
        is_read = ~self._is_tuned & (done >= 2 * diagnostics.FEWEST_DRAWS) & (not settings.thin)
        is_corrected = not settings.target_ess and settings.draws >= FEWEST_TO_JUDGE
        most = min(_MOST_FIRST_THINNING if is_corrected else math.inf, self.most_thinning)
        for length in np.unique(done[is_read]):
            series = np.flatnonzero(is_read & (done == length))
            pilots = np.array([np.concatenate(self._pilots[at], axis=1)[:, length // 2 :] for at in series])
            ess, _ = diagnostics.worst_of_each(pilots, self.group.lanes)
            # Half of it, since a chain that is still being tuned looks slower than it is.
            sweeps_per_effective_draw = pilots[0, ..., 0].size / ess / 2
            self.thin[series] = np.clip(np.ceil(ESS_PER_DRAW * sweeps_per_effective_draw), 1, most)
        self._pilots.clear()
        return done

    def advance(self, series: np.ndarray, kept: np.ndarray, wanted: np.ndarray) -> Chunk:
        return self._next(series, kept, wanted, self.thin[series].astype(int), tune=False)

    def starts_afresh(self, series: int, has_mixed: bool) -> bool:
        return False

    def completed(self, series: int, run: Run) -> Run:
        return replace(run, memory=warm_start.memory_of(take(self._states, series)))

    @functools.cached_property
    def _template(self) -> Records:
        return shapes_of_a_draw(self._sampler, self.group.first.data)

    def _next(self, series: np.ndarray, kept: np.ndarray, wanted: np.ndarray, thin: np.ndarray, tune: bool) -> Chunk:
        group, lanes = self.group, self.group.lanes
        length = with_paths = min(math.ceil(_CHUNK_BYTES / size_in_bytes(self._template)), _LONGEST_CHUNK)
        if lanes.vector_width:  # all end their chunks together, whatever their thinning
            length = min(length, _VECTORIZED_CHUNK)
            with_paths = min(length // self.stride + 2, length)
            self._sweeps_per_chunk = length * thin.min()
        counts = np.minimum(np.minimum(wanted, length), np.ceil(self._sweeps_per_chunk / thin).astype(int))

        places, chain = group.chains_of(np.arange(len(series)))
        owners = series[places]
        by_lane = self._positions[owners], counts[places], thin[places], kept[places], self._checkpoints[owners]
        orders = Order._make((group.seeds[owners], chain, *by_lane))
        arguments = take(self._states, (owners, chain)), take(group.data, owners), orders
        before = lanes.seconds
        outputs = lanes.map(next_draws, (self._sampler, length, with_paths), arguments, (tune, self.stride))
        states, records, paths = by_chain(outputs, group.chains)

        put(self._states, series, states)
        self._positions[series] += counts
        seconds = max(lanes.seconds - before, 1e-9) / len(series)
        self._sweeps_per_chunk = (counts * thin).mean() * min(_CHUNK_SECONDS / seconds, 10)
        return Chunk(counts, records, paths)


def shapes_of_a_draw(sampler: Sampler[State], data: PyTree) -> Records:
    """With the padding. Nothing is compiled."""
    with TRACING, double_precision():
        state = start.eval_shape(sampler, data, np.int64(0), np.int64(0))
        return _record.eval_shape(sampler, state, data)


@functools.partial(jax.jit, static_argnums=0)
def start(sampler: Sampler[State], data: PyTree, seed: Array, chain: Array) -> State:
    return sampler.init(subkey(make_key(seed), 2 * chain), data)


def next_draws(
    sampler: Sampler[State],
    length: int,
    with_paths: int,
    state: State,
    data: PyTree,
    order: Order,
    tune: Array,
    stride: Array,
) -> tuple[State, Records, Quantities]:
    """Of one chain: its state, room for `length` records, and room for the whole paths of `with_paths` draws.

    Under `vmap`, a chain that has made its draws stands still while the others go on.
    """
    chain_key = subkey(make_key(order.seed), 2 * order.chain + 1)

    def recorded(state: State) -> tuple[Records, Quantities]:
        quantities, stats = _record(sampler, state, data)
        paths = {name: quantity for name, quantity in quantities.items() if "time" in quantity.dims}
        brief = {name: Quantity(path.value[..., order.checkpoints], path.dims) for name, path in paths.items()}
        return (quantities | brief, stats), paths

    def draw(carry: tuple[Array, State, Records, Quantities]) -> tuple[Array, State, Records, Quantities]:
        number, state, records, paths = carry
        key = subkey(chain_key, order.position + number)
        sweeps = jnp.where(number < order.draws, order.thin, 0)
        state = lax.fori_loop(0, sweeps, lambda at, state: sampler.step(subkey(key, at), state, data, tune), state)
        record, whole = recorded(state)
        # A draw that is not to keep its paths puts them in the place of the next one that is.
        place = (-order.kept) // stride - (-order.kept - number) // stride
        return number + 1, state, written(records, record, number), written(paths, whole, place)

    def room(shapes: PyTree, draws: int) -> PyTree:
        return jax.tree.map(lambda leaf: jnp.zeros((draws, *leaf.shape), leaf.dtype), shapes)

    record, whole = jax.eval_shape(recorded, state)
    first = jnp.zeros((), int), state, room(record, length), room(whole, with_paths)
    return lax.while_loop(lambda carry: in_any(carry[0] < order.draws), draw, first)[1:]


@functools.partial(jax.jit, static_argnums=0)
def _record(sampler: Sampler[State], state: State, data: PyTree) -> Records:
    return sampler.record(state, data)
