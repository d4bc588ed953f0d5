"""The chains of the block Metropolis kernel.

Warm-up fits a proposal for each series, and tells whether its chains will mix. Each round of sampling then makes one
local move and many independence steps. A draw has its parameters and its last state; `paths.py` draws the rest later.
"""

import math
from dataclasses import replace

import jax
import numpy as np

from tvp_models.inference import warm_start
from tvp_models.inference.block.scoring import LAST_DRAWS, ROUND, Scorer, sizes_of, values_at
from tvp_models.inference.block.tuning import MOST_ROUNDS, POOL, Tuning, next_rounds
from tvp_models.inference.draws import Chunk, Run
from tvp_models.inference.gibbs import Gibbs
from tvp_models.inference.group import Group, Memory, Sampling
from tvp_models.inference.lanes import by_chain, put, size_in_bytes, stacked, take
from tvp_models.numerics import importance, independence
from tvp_models.numerics.importance import Pool
from tvp_models.numerics.independence import NEAR

NAME = "block Metropolis"
_STEPS = ROUND - NEAR  # of a round
_POINTS_PER_SWEEP = 10  # about what a sweep's filter passes would score, so that `warmup` buys as much
_MOST_REALS, _MOST_INDICATORS, _MOST_COEFFICIENTS = 10, 12, 16
_FEWEST_ROUNDS = 3
_GOOD, _USABLE = 0.3, 0.06  # efficiencies: at which warm-up ends, and below which the sweep takes over
_POOR, _EARLY_REFITS = 0.15, 3  # below that efficiency, chains that cannot give up begin with so many short runs
_ESS_PER_DRAW, _MOST_REFITS = 0.25, 6
_HALF_A_STEP = 0.7  # a frugal group makes two draws from each step, if the thinning that it needs is below this
_CLOSE_POOL, _HEAVY = 2048, 512  # points that a refit is fitted to, and that its patches are chosen from
_APART = 389  # the chains' starts in a pool


def suits(sampling: Sampling) -> bool:
    """Whether the model has few enough unknowns, and the settings leave room for the warm-up."""
    sampler = sampling.sampler
    if not (isinstance(sampler, Gibbs) and sampler.ssm.state_equation.suits_block_moves):
        return False
    reals, indicators, coefficients, others = sizes_of(sampler.ssm, sampling.data)
    is_small = 0 < reals <= _MOST_REALS and indicators <= _MOST_INDICATORS and coefficients <= _MOST_COEFFICIENTS
    return is_small and not others and _most_rounds(sampling) >= _FEWEST_ROUNDS


class BlockChains:
    """`Chains` whose series each have one proposal.

    With a `tuning` from pilot runs there is no further warm-up, and they never give up: on a long series the sweep
    would take many times as long. R-hat and the ESS then judge weights that refits do not mend.
    """

    stride, most_thinning = 1, 16
    time_share = 0.5  # the paths take the rest

    def __init__(self, group: Group, tuning: Tuning | None = None) -> None:
        count = len(group)
        self.group, self._scorer, self._tuning, self._insists = group, Scorer(group), tuning, tuning is not None
        self.warmup_left = np.full(count, 0 if self._insists else _most_rounds(group.first))
        self.thin, self.has_given_up = np.ones(count), np.zeros(count, bool)
        self._efficiency = np.zeros(count) if tuning is None else tuning.efficiency.copy()
        self._is_learning = (self._efficiency < _POOR) & (self._insists and not group.settings.thin)
        self._rounds, self._spare_steps = np.zeros(count, int), np.zeros(count)
        # Of each series, its rounds' points, log densities and log weights, with the axes (chain, step, ...).
        self._sample: list[list[tuple[np.ndarray, ...]]] = [[] for _ in range(count)]
        self._discarded: list[list[tuple[np.ndarray, ...]]] = [[] for _ in range(count)]

    @property
    def tuning(self) -> Tuning:
        if self._tuning is None:
            self._tuning = Tuning.from_modes(self._scorer)
        return self._tuning

    def bytes_per_draw(self) -> float:
        quantities, draws = self._scorer.shapes_of_a_draw(), self.group.settings.draws
        paths = size_in_bytes([quantity for quantity in quantities.values() if "time" in quantity.dims])
        share = min(self.group.first.path_draws or draws, draws) / draws
        return size_in_bytes(quantities) + share * paths * self.group.rows.max()

    def tune(self, series: np.ndarray) -> None:
        tuning = self.tuning
        proposed, log_densities = tuning.importance_sample(self._scorer, series)
        log_weights = log_densities - proposed.log_proposals
        tuning.learn(self._scorer, series, proposed, log_weights)
        latest = importance.effective_size(log_weights) / ROUND
        self._efficiency[series], tuning.efficiency[series] = np.maximum(latest, tuning.efficiency[series]), latest
        self.warmup_left[series] -= 1
        self.warmup_left[series[(tuning.rounds[series] >= _FEWEST_ROUNDS) & (latest >= _GOOD)]] = 0

    def end_warm_up(self) -> np.ndarray:
        settings = self.group.settings
        self._points = self.tuning.pool.points[:, _APART * np.arange(1, settings.chains + 1) % POOL]
        self.has_given_up[:] = (self._efficiency < _USABLE) & (not self._insists)
        self.thin[:] = settings.thin or np.where(self._is_learning, 1, self._thinning_for(self._efficiency))
        in_sweeps = np.ceil(self.tuning.rounds * ROUND / _POINTS_PER_SWEEP)
        return np.full(len(self.group), settings.warmup) if settings.warmup else in_sweeps

    def advance(self, series: np.ndarray, kept: np.ndarray, wanted: np.ndarray) -> Chunk:
        """One round."""
        owners, chain = self.group.chains_of(series)
        chains, lanes = self.group.chains, np.arange(len(owners))[:, None]
        streams = np.column_stack([1 + 2 * chain, self._rounds[owners]])
        proposals = take(self.tuning.proposal, owners)
        proposed = next_rounds(self._scorer, owners, proposals, self._points[owners, chain], streams)
        log_densities, variables = self._scorer.with_draws(owners, proposed.points, streams + np.array([1, 0]))
        arguments = log_densities, proposed.log_proposals, proposed.uniforms
        held = self.group.lanes.map_briefly(independence.walk, arguments)

        thin, spare = self.thin[series], self._spare_steps[series]
        counts = ((spare + _STEPS) // thin).astype(int)
        draws = np.arange(counts.max())
        steps = np.ceil((draws + 1) * thin[:, None] - spare[:, None]).astype(int).clip(1, _STEPS) - 1
        quantities = take(variables, (lanes, held[lanes, np.repeat(steps, chains, 0)], draws % LAST_DRAWS))

        self._points[owners, chain] = proposed.points[lanes[:, 0], held[:, -1]]
        self._rounds[series] += 1
        self._spare_steps[series] = spare + _STEPS - counts * thin
        sample = proposed.points, log_densities, log_densities - proposed.log_proposals
        for number, *of_series in zip(series, *by_chain(take(sample, np.s_[:, NEAR:]), chains), strict=True):
            self._sample[number].append(tuple(of_series))
        return Chunk(np.minimum(counts, wanted), (by_chain(quantities, chains), {}), {})

    def starts_afresh(self, series: int, has_mixed: bool) -> bool:
        log_weights, refits = self._log_weights(series), len(self._discarded[series])
        if self._is_learning[series]:  # short runs of all chains fit a better proposal than a pilot did
            pooled = log_weights.ravel()
            if refits < _EARLY_REFITS and not (refits and importance.effective_size(pooled) >= _POOR * pooled.size):
                self.thin[series] = 1 + (refits + 1) // 2
                return self._refit(series)
            self._is_learning[series] = False
            needed = self._thinning_for(importance.effective_size(importance.truncated(pooled)) / pooled.size)
            if needed > self.thin[series]:
                self.thin[series] = needed
                return False
        if _is_sound(log_weights) or (self._insists and (has_mixed or refits >= _MOST_REFITS)):
            return False
        self.has_given_up[series] = refits >= _MOST_REFITS
        return self.has_given_up[series] or self._refit(series)

    def completed(self, series: int, run: Run) -> Run:
        return replace(run, kernel=NAME, evidence=importance.log_mean_weight(self._log_weights(series).ravel()))

    def memory(self, series: int) -> Memory:
        """For the sweep to go on from where the chains are."""
        data = take(self.group.data, np.full(self.group.chains, series))
        return warm_start.memory_at(self.group.lanes.map(values_at, (self._scorer.ssm,), (data, self._points[series])))

    def _thinning_for(self, efficiency: np.ndarray) -> np.ndarray:
        """An independence chain keeps about e/(2 − e) of its steps, where e is the efficiency of the weights."""
        draws = self.group.settings.draws
        needed = _ESS_PER_DRAW * (self.group.first.worth or draws) / draws * (2 - efficiency) / efficiency.clip(1e-9)
        is_halved = (needed < _HALF_A_STEP) & self.group.is_frugal
        return np.where(is_halved, 0.5, np.clip(needed.round(), 1, self.most_thinning))

    def _log_weights(self, series: int) -> np.ndarray:
        return np.concatenate([log_weights for *_, log_weights in self._sample[series]], axis=1)

    def _refit(self, series: int) -> bool:
        """All draws so far become warm-up, and the proposal is fitted closely to them."""
        discarded = self._discarded[series]
        rounds = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *self._sample[series])
        discarded.append(jax.tree.map(np.concatenate, rounds))
        self._sample[series] = []
        rng = np.random.default_rng([self.group.seeds[series], len(discarded)])
        points, log_densities, log_weights = map(np.concatenate, zip(*discarded, strict=True))
        weights = np.concatenate([importance.in_effective_points(importance.truncated(run[2])) for run in discarded])
        pool = take(Pool.of(points[None], weights[None], _CLOSE_POOL, rng.random(1)), 0)
        ends = np.cumsum([len(run[2]) for run in discarded])
        ranks = np.concatenate([(-part).argsort().argsort() for part in np.split(log_weights, ends[:-1])])
        heavy = np.resize(ranks.argsort(stable=True)[:_HEAVY], _HEAVY)  # the heaviest of each run
        arguments = take(self.tuning.proposal, series), pool, points[heavy], log_densities[heavy], rng.random(ROUND)
        refitted = self.group.lanes.map(independence.closely_refitted, (), stacked([arguments]), systems=_CLOSE_POOL)
        put(self.tuning.proposal, [series], refitted)
        return True


def _most_rounds(sampling: Sampling) -> int:
    warmup = sampling.settings.warmup
    return MOST_ROUNDS if warmup is None else min(warmup * _POINTS_PER_SWEEP // ROUND, MOST_ROUNDS)


def _is_sound(log_weights: np.ndarray) -> bool:
    """No chain's weights have a heavy tail, and all chains have found the same mass."""
    masses, errors = np.array([importance.log_mean_weight(of_chain) for of_chain in log_weights]).T
    if not math.isfinite(masses.min()):
        return False
    agree = (masses + 4 * errors).min() >= (masses - 4 * errors).max()
    return bool(agree) and not any(map(importance.has_heavy_tail, log_weights))
