"""The kernel for models with few unknowns beside their states: trends, seasons, AR terms and a few regressors.

A search finds the posterior's modes. From those, warm-up fits each chain's proposal, and tells whether the chain will
mix. Each round of sampling then makes one local move and many independence steps. The paths are drawn last, given the
parameters.
"""

import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvp_models.inference import diagnostics, warm_start, wide_passes
from tvp_models.inference.chains import TRACING, Call, Sampling, size_in_bytes
from tvp_models.inference.driver import EXTENSION_LIMIT, Run, Steps, checked_most_draws, extended, spread_evenly
from tvp_models.inference.gibbs import Gibbs
from tvp_models.inference.mode_search import Calling, Density
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.numerics import independence
from tvp_models.numerics.independence import Proposal, Weighted
from tvp_models.numerics.modes import Climber, find_modes
from tvp_models.priors.sites import Quantity
from tvp_models.runtime import double_precision

NAME = "block Metropolis"
ROUND, _NEIGHBOURS = 256, 6  # points in a round, and those of them that its local move takes
_POINTS_PER_SWEEP = 10  # about what a sweep's filter passes would score, so that `warmup` buys as much
_MOST_REALS, _MOST_INDICATORS, _MOST_COEFFICIENTS = 10, 12, 16
_FEWEST_ROUNDS, MOST_ROUNDS, REMEMBERED = 3, 24, 10
_GOOD, _USABLE = 0.3, 0.06  # efficiencies: at which warm-up ends, and below which the sweep takes over
_POOR, _EARLY_REFITS = 0.15, 3
_ESS_PER_DRAW, _MOST_THINNING, _MOST_REFITS = 0.25, 16, 6
_FEWEST_TO_JUDGE = 100


class Chain:
    """Its random numbers follow from the seed and its number alone."""

    def __init__(self, rng: np.random.Generator, proposal: Proposal, modes: Sequence[Climber] = ()) -> None:
        self.rng, self.proposal, self.modes = rng, proposal, modes
        self.samples: list[Weighted] = []
        self.visited: list[np.ndarray] = []
        self.point, self.log_density = np.empty(0), -math.inf

    def proposed(self, count: int = ROUND) -> np.ndarray:
        """The points that the next round needs scored."""
        if not len(self.point):
            return self.proposal.draw(self.rng, count)
        near = independence.neighbours(self.rng, self.proposal, self.point, _NEIGHBOURS)
        return np.vstack([near, self.proposal.draw(self.rng, count - _NEIGHBOURS)])

    def weighed(self, points: np.ndarray, log_densities: np.ndarray) -> Weighted:
        return Weighted(points, log_densities - self.proposal.log_density(points))

    def tune(self, points: np.ndarray, log_densities: np.ndarray) -> None:
        self.samples.append(self.weighed(points, log_densities))
        self.last = points, log_densities
        refitted = independence.refitted(self.rng, self.proposal, self.samples[-REMEMBERED:])
        self.proposal = independence.keeping_modes(refitted, self.modes)

    def start(self) -> None:
        """At one of warm-up's last points, chosen by weight."""
        chosen = independence.chosen_by_density(self.rng, self.samples[-1].log_weights)
        self.point, self.log_density = (part[chosen] for part in self.last)
        self.efficiency, self.samples = max(sample.efficiency for sample in self.samples[-2:]), []

    def advance(self, points: np.ndarray, log_densities: np.ndarray) -> None:
        points, log_densities = np.vstack([self.point, points]), np.append(self.log_density, log_densities)
        kept = np.arange(_NEIGHBOURS, len(points))
        kept[0] = independence.chosen_by_density(self.rng, log_densities[: _NEIGHBOURS + 1])
        points, log_densities = points[kept], log_densities[kept]
        log_weights = log_densities - self.proposal.log_density(points)
        held = 1 + independence.independence_steps(self.rng, log_weights[0], log_weights[1:])
        self.samples.append(Weighted(points[1:], log_weights[1:]))
        self.visited.append(points[held])
        self.point, self.log_density = points[held[-1]], log_densities[held[-1]]

    @property
    def weighted(self) -> Weighted:
        return Weighted.pooled(self.samples)


def run(sampling: Sampling) -> Steps[Run | None]:
    """None if the model has too many unknowns. If the chains would not mix, the sweep goes on from where they are."""
    sampler, warmup = sampling.sampler, sampling.settings.warmup
    rounds = MOST_ROUNDS if warmup is None else min(warmup * _POINTS_PER_SWEEP // ROUND, MOST_ROUNDS)
    if not isinstance(sampler, Gibbs) or not sampler.ssm.state_equation.suits_block_moves or rounds < _FEWEST_ROUNDS:
        return None
    reals, indicators, coefficients, others = wide_passes.sizes_of(sampler.ssm, sampling.data)
    if others or not 0 < reals <= _MOST_REALS or indicators > _MOST_INDICATORS or coefficients > _MOST_COEFFICIENTS:
        return None
    runner = Runner(sampling, Proposal.broad(reals, indicators), sampling.settings.draws)
    modes = yield from Density(sampling, ROUND, "modes").modes(find_modes(reals), reals, indicators)
    for chain in runner.chains:
        chain.proposal, chain.modes = independence.with_modes(chain.proposal, modes), modes
    rounds = yield from runner.warm_up(rounds)
    if runner.efficiency >= _USABLE and (finished := (yield from runner.run(rounds))):
        return finished
    points = np.array([chain.point for chain in runner.chains])
    positions = wide_passes.sites_at(sampler.ssm, sampling.data, points)
    return (yield sampling._replace(memory=warm_start.memory_at(positions)))


class Runner:
    def __init__(self, sampling: Sampling, proposal: Proposal, worth: int) -> None:
        """The draws are thinned to the ESS that `worth` draws are meant to have."""
        self.sampling, self.settings, self.worth = sampling, sampling.settings, worth
        self.ess_per_draw = _ESS_PER_DRAW * worth / self.settings.draws
        self.ssm: StateSpaceModel = sampling.sampler.ssm  # type: ignore[attr-defined]
        seeds = ([self.settings.seed or 0, chain] for chain in range(self.settings.chains))
        self.chains = [Chain(np.random.default_rng(seed), proposal) for seed in seeds]
        self.discarded: list[Weighted] = []
        self.heavy: list[tuple[np.ndarray, np.ndarray]] = []
        self.most_draws = checked_most_draws(sampling, self.bytes_per_draw)
        self.seconds, self.stopped_by, self.compiled = 0.0, "", set[Any]()

    @property
    def efficiency(self) -> float:
        return min(chain.efficiency for chain in self.chains)

    def bytes_per_draw(self) -> int:
        """Of one chain, on average."""
        proposal, draws, numbers = self.chains[0].proposal, self.settings.draws, np.arange(ROUND)
        points = np.zeros((ROUND, proposal.centres.shape[1] + proposal.chances.shape[1]))
        inputs = self.settings.seed, 0, points, numbers, numbers < 0
        with TRACING, double_precision():
            last, paths = map(size_in_bytes, wide_passes.variables.eval_shape(self.ssm, self.sampling.data, inputs))
        return math.ceil((last + paths * min(self.sampling.path_draws or draws, draws) / draws) / ROUND)

    def run(self, rounds: int, insists: bool = False) -> Calling[Run | None]:
        """After so many rounds of warm-up. If it `insists`, R-hat and ESS judge weights that refits do not mend."""
        thin = self.settings.thin or self.thinning_for(self.efficiency)
        warmup = self.settings.warmup or math.ceil(rounds * ROUND / _POINTS_PER_SWEEP)
        draws, target = self.settings.draws, self.settings.target_ess
        if insists and self.efficiency < _POOR and not self.settings.thin:
            thin = yield from self.learn_together()
        while True:
            points = yield from self.sample(draws, thin)
            if not (self.stopped_by or self.is_sound() or (insists and self.has_mixed(points))):
                if len(self.discarded) < _MOST_REFITS:
                    self.refit()
                    continue
                if not insists:
                    return None
            if (needed := self.thinning_needed(points, thin, points)) > thin:
                thin = needed
                continue
            run = yield from self.with_states(points, thin, warmup)
            # R-hat depends on the scale, and the fit judges sds where the points hold their logs.
            sds = {name: own for name, own in run.quantities.items() if "sigma_" in name or "_sd" in name}
            if sds and (needed := self.thinning_needed(points, thin, diagnostics.monitored(sds))) > thin:
                thin = needed
                continue
            if target is None or self.stopped_by or (reached := run.smallest_ess()) >= target:
                return run
            if draws >= self.most_draws:
                return replace(run, stopped_by=EXTENSION_LIMIT)
            draws = extended(draws, target / reached, self.most_draws)

    def learn_together(self) -> Calling[int]:
        """Short runs of all chains fit a better proposal than one chain's warm-up did. Returns its thinning."""
        for refits in itertools.count():
            yield from self.sample(self.settings.draws, 1 + refits // 2)
            pooled = Weighted.pooled([chain.weighted for chain in self.chains])
            if self.stopped_by or refits == _EARLY_REFITS or (refits and pooled.efficiency >= _POOR):
                break
            self.refit()
        return 1 if self.stopped_by else self.thinning_for(pooled.truncated.efficiency)

    def thinning_for(self, efficiency: float) -> int:
        """An independence chain keeps about e/(2 − e) of its steps, where e is the efficiency of the weights."""
        return min(max(round(self.ess_per_draw * (2 - efficiency) / max(efficiency, 1e-9)), 1), _MOST_THINNING)

    def warm_up(self, rounds: int) -> Calling[int]:
        tuning, done = self.chains, 0
        while tuning and done < rounds and (done < _FEWEST_ROUNDS or not self.out_of_time(share=0.25)):
            for chain, scored in zip(tuning, (yield from self.scored(tuning, "warm-up", rounds - done)), strict=True):
                chain.tune(*scored)
            done += 1
            tuning = [chain for chain in tuning if done < _FEWEST_ROUNDS or chain.samples[-1].efficiency < _GOOD]
        for chain in self.chains:
            chain.start()
        return done

    def sample(self, draws: int, thin: int) -> Calling[np.ndarray]:
        """Go on until there are so many draws. They have the axes (chain, draw, entry)."""
        rounds, fewest = (math.ceil(n * thin / (ROUND - _NEIGHBOURS)) for n in (draws, diagnostics.FEWEST_DRAWS))
        while (done := len(self.chains[0].visited)) < rounds:
            if done >= fewest and self.out_of_time(share=0.5):
                self.stopped_by = "the time limit"
                break
            try:
                scored = yield from self.scored(self.chains, "sampling", rounds - done)
            except KeyboardInterrupt:
                if done < fewest:
                    raise
                self.stopped_by = "Ctrl-C"
                break
            for chain, own in zip(self.chains, scored, strict=True):
                chain.advance(*own)
        return np.array([np.concatenate(chain.visited)[thin - 1 :: thin][:draws] for chain in self.chains])

    def is_sound(self) -> bool:
        """No chain's weights have a heavy tail, and all chains have found the same mass."""
        weights = [chain.weighted.log_weights for chain in self.chains]
        mass, error = np.array([independence.log_mean_weight(own) for own in weights]).T
        agree = (mass + 4 * error).min() >= (mass - 4 * error).max()
        return bool(agree) and not any(map(independence.has_heavy_tail, weights))

    def has_mixed(self, points: np.ndarray) -> bool:
        """Or is too short to tell."""
        wanted = self.ess_per_draw * points[..., 0].size
        return points.shape[1] < _FEWEST_TO_JUDGE or diagnostics.smallest_ess(points) >= wanted / 2

    def refit(self) -> None:
        """All draws so far become warm-up, and the chains share one proposal that is fitted to them all."""
        self.discarded.append(Weighted.pooled([chain.weighted for chain in self.chains]))
        self.heavy += [independence.heaviest(chain.weighted, chain.proposal) for chain in self.chains]
        first = self.chains[0]
        proposal = independence.refitted(first.rng, first.proposal, self.discarded, closely=True)
        proposal = independence.keeping_modes(proposal, first.modes)
        proposal = independence.patched(proposal, *map(np.concatenate, zip(*self.heavy, strict=True)))
        for chain in self.chains:
            chain.proposal = proposal
            chain.samples, chain.visited = [], []

    def thinning_needed(self, points: np.ndarray, thin: int, judged: np.ndarray) -> int:
        if self.settings.thin or self.stopped_by or points.shape[1] < _FEWEST_TO_JUDGE or self.out_of_time(share=0.25):
            return thin
        # R-hat of short chains is too noisy to steer by.
        disagree = self.worth >= 1000 and (diagnostics.r_hat(judged) > diagnostics.LARGEST_R_HAT).any()
        return min(thin + max(thin // 2, 1), _MOST_THINNING) if disagree or not self.has_mixed(points) else thin

    def with_states(self, points: np.ndarray, thin: int, warmup: int) -> Calling[Run]:
        """The draws that keep their paths go first, so that they share their passes."""
        chains, draws = points.shape[:2]
        kept = spread_evenly(self.sampling.path_draws, draws)
        order, parts = np.concatenate([kept, np.setdiff1d(np.arange(draws), kept)]), list[Any]()
        try:
            for first in range(0, draws, ROUND):
                places = np.minimum(first + np.arange(ROUND), draws - 1)
                inputs = [
                    (self.settings.seed, chain, own[order[places]], order[places], places < len(kept))
                    for chain, own in enumerate(points)
                ]
                parts.append(
                    (yield from self.call(wide_passes.variables, inputs, "paths", math.ceil((draws - first) / ROUND)))
                )
        except KeyboardInterrupt:
            if not parts or len(kept) < draws:
                raise
            self.stopped_by, draws = "Ctrl-C", len(parts) * ROUND
            kept = order = order[:draws]
        back, paths = np.argsort(order), parts[0][0][1]

        def joined(name: str, whole: bool) -> Quantity:
            count, first = len(kept) if whole else draws, parts[0][0][whole][name]
            rows = [slice(self.sampling.rows)] * whole
            values = np.empty((chains, count, *first.value[..., *rows].shape[1:]))
            for at, chain in itertools.product(range(0, count, ROUND), range(chains)):
                values[chain, at : at + ROUND] = parts[at // ROUND][chain][whole][name].value[: count - at, ..., *rows]
            return Quantity(values if whole else values[:, back], first.dims)

        quantities = {name: joined(name, name in paths) for name in parts[0][0][0]}
        last_rows = {name: joined(name, False) for name in paths if len(kept) < draws}
        evidence = independence.log_mean_weight(np.concatenate([chain.weighted.log_weights for chain in self.chains]))
        return Run(quantities, {}, warmup, thin, self.stopped_by, kernel=NAME, evidence=evidence, last_rows=last_rows)

    def scored(self, chains: list[Chain], stage: str, left: int) -> Calling[list[tuple[np.ndarray, np.ndarray]]]:
        points = [chain.proposed() for chain in chains]
        return list(zip(points, (yield from self.call(wide_passes.log_densities, points, stage, left)), strict=True))

    def call(self, function: Any, inputs: list[Any], stage: str, left: int) -> Calling[Any]:
        began = time.monotonic()
        results = yield Call(function, self.ssm, self.sampling.data, inputs, self.settings, stage, left)
        self.seconds += (time.monotonic() - began) * (function in self.compiled)
        self.compiled.add(function)
        return results

    def out_of_time(self, share: float) -> bool:
        return self.settings.time_limit is not None and self.seconds > share * self.settings.time_limit
