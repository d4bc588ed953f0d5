"""Metropolis steps on all unknowns at once, from a proposal that does not depend on the chain (Tierney, 1994).

Such proposals can be scored side by side, and the chain is then a walk over their importance weights. A point is a row
of real numbers followed by indicators. Nothing here is dear, so it is NumPy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tvp_models.numerics.modes import Climber

_DF = 6  # of each part of a proposal
_FIRST_SPREAD = 2.0
_WIDER, _WIDER_SHARE, _FIRST_SHARE = 2.0, 0.07, 0.02  # the defensive parts (Hesterberg, 1995)
_HEAVIEST = 100
_EARLIER_SHARE, _MODE_SHARE = 0.2, 0.02
_MODE_WIDTH = 1.4  # a posterior of scales reaches further than the curvature at its top says
_PATCHES, _PATCH_SHARE, _PATCH_WIDTH = 8, 0.03, 0.5
_LEAST_CHANCE = 0.02
_FEWEST_TO_FIT = 25  # effective points. Weights that leave fewer are tempered
_PER_PART = 60
_QUICK_FIT, _CLOSE_FIT = (6, 3), (16, 10)  # the most parts, and the rounds of EM
_LIGHT = 0.2  # a weight, in effective points
_POWERS = 0.7 ** np.arange(48)


class Proposal(NamedTuple):
    """A mixture. In each part the real entries are Student's t, and the indicators independent."""

    shares: np.ndarray  # (parts,)
    centres: np.ndarray  # (parts, reals)
    roots: np.ndarray  # (parts, reals, reals): lower triangular
    chances: np.ndarray  # (parts, indicators)

    @classmethod
    def broad(cls, reals: int, indicators: int, spread: float = _FIRST_SPREAD) -> "Proposal":
        return cls(np.ones(1), np.zeros((1, reals)), spread * np.eye(reals)[None], np.full((1, indicators), 0.5))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        parts = np.cumsum(self.shares)[:-1].searchsorted(rng.random(count))
        shocks = rng.standard_normal((count, self.centres.shape[1])) / np.sqrt(rng.chisquare(_DF, (count, 1)) / _DF)
        reals = self.centres[parts] + np.einsum("nij,nj->ni", self.roots[parts], shocks)
        return np.hstack([reals, rng.random((count, self.chances.shape[1])) < self.chances[parts]])

    def log_density(self, points: np.ndarray) -> np.ndarray:
        by_part = self._by_part(points)
        return (most := by_part.max(0)) + np.log(np.exp(by_part - most).sum(0))

    def _by_part(self, points: np.ndarray) -> np.ndarray:
        size = self.centres.shape[1]
        whitened = (points[:, :size] - self.centres[:, None]) @ np.linalg.inv(self.roots).mT
        height = math.lgamma((_DF + size) / 2) - math.lgamma(_DF / 2) - size / 2 * math.log(_DF * math.pi)
        height = height + np.log(self.shares) - np.log(np.diagonal(self.roots, 0, 1, 2)).sum(1)
        unset = np.log1p(-self.chances)
        of_indicators = (np.log(self.chances) - unset) @ points[:, size:].T + unset.sum(1)[:, None]
        return (
            height[:, None]
            + of_indicators
            - (_DF + size) / 2 * np.log1p(np.einsum("pni,pni->pn", whitened, whitened) / _DF)
        )


@dataclass(frozen=True)
class Weighted:
    """Draws from a proposal, with the log of their importance weights."""

    points: np.ndarray
    log_weights: np.ndarray

    @classmethod
    def pooled(cls, samples: list["Weighted"]) -> "Weighted":
        return cls(
            np.concatenate([own.points for own in samples]), np.concatenate([own.log_weights for own in samples])
        )

    @cached_property
    def efficiency(self) -> float:
        """The effective share of the points (Kong, 1992)."""
        return _effective(self.log_weights).item() / len(self.points)

    @cached_property
    def truncated(self) -> "Weighted":
        """So that one lucky point cannot decide a fit (Ionides, 2008)."""
        ordered = np.sort(self.log_weights)
        limit = np.logaddexp.reduce(ordered[:-2]) - math.log(len(ordered)) / 2
        return Weighted(self.points, np.minimum(self.log_weights, limit))

    @cached_property
    def in_effective_points(self) -> np.ndarray:
        return self.efficiency * len(self.points) * _normalised(self.log_weights)


def refitted(rng: np.random.Generator, proposal: Proposal, samples: list[Weighted], closely: bool = False) -> Proposal:
    """By weighted EM (Cappé et al., 2008). The last sample is from `proposal`; each counts by its effective size."""
    reals, latest = proposal.centres.shape[1], samples[-1]
    samples = [sample.truncated for sample in samples]
    sizes = [sample.efficiency * len(sample.points) for sample in samples]
    guess, travel = 0.1 * proposal.roots[-1] @ proposal.roots[-1].T, sum(sizes) < 2 * _FEWEST_TO_FIT
    if travel:
        points, tempered = latest.points, _POWERS[:, None] * latest.log_weights
        enough = np.minimum(_FEWEST_TO_FIT, 0.9 * np.isfinite(tempered[0]).sum())
        weights = enough * _normalised(tempered[(_effective(tempered) >= enough).argmax()])
    else:
        points = np.concatenate([sample.points for sample in samples])
        weights = np.concatenate([sample.in_effective_points for sample in samples])
    if not weights.sum():
        return proposal
    if not travel:  # light points would take most of the time, so a few of them, chosen by weight, stand for all
        chosen = weights > _LIGHT * rng.random(len(weights))
        points, weights = points[chosen], np.maximum(weights[chosen], _LIGHT)
    if travel:  # stretched along the way that it came, or it would shrink before it arrives
        step = np.average(points[:, :reals], 0, weights) - proposal.centres[-1]
        guess = guess + weights.sum() * np.outer(step, step)
    whole = _fitted(points, weights[None], reals, guess, 1.0)
    parts = whole
    most_parts, rounds = _CLOSE_FIT if closely else _QUICK_FIT
    if (count := min(int(weights.sum() / _PER_PART), most_parts)) > 1:
        covariance, seeds = whole.roots[0] @ whole.roots[0].T, rng.choice(points, count, p=weights / weights.sum())
        parts = Proposal(np.ones(count), seeds[:, :reals], *(np.repeat(own, count, 0) for own in whole[2:]))
        for _ in range(rounds):
            belonging = _normalised(parts._by_part(points).T).T
            parts = _fitted(points, weights * belonging, reals, covariance / 3, reals + 1.0)
    wider = whole._replace(roots=_WIDER * whole.roots, chances=0.1 + 0.8 * whole.chances)
    shares = np.r_[(1 - _WIDER_SHARE - _FIRST_SHARE) * parts.shares, _FIRST_SHARE, _WIDER_SHARE]
    first = Proposal.broad(reals, whole.chances.shape[1])
    return Proposal(shares, *(np.concatenate(own) for own in zip(parts[1:], first[1:], wider[1:], strict=True)))


def with_modes(proposal: Proposal, modes: Sequence[Climber]) -> Proposal:
    """Mostly a part at each mode. The heaviest comes last, where a refit looks for its guess."""
    if not modes:
        return proposal
    modes = sorted(modes, key=lambda mode: mode.log_mass)
    masses = _normalised(np.array([mode.log_mass for mode in modes]))
    shares = _MODE_SHARE + (1 - _EARLIER_SHARE - _MODE_SHARE * len(modes)) * masses
    return _mixed(proposal._replace(shares=_EARLIER_SHARE * proposal.shares), _at_modes(proposal, modes, shares))


def keeping_modes(proposal: Proposal, modes: Sequence[Climber]) -> Proposal:
    """With a small part at each of several modes, since a refit to few points can lose one for good."""
    if len(modes) < 2:
        return proposal
    shares = np.full(len(modes), _MODE_SHARE)
    return _mixed(_at_modes(proposal, modes, shares), proposal._replace(shares=(1 - shares.sum()) * proposal.shares))


def _at_modes(proposal: Proposal, modes: Sequence[Climber], shares: np.ndarray) -> Proposal:
    roots = _MODE_WIDTH * np.linalg.cholesky([mode.covariance for mode in modes])
    return Proposal(shares, np.array([mode.point for mode in modes]), roots, proposal.chances[[-1] * len(modes)])


def heaviest(sample: Weighted, proposal: Proposal) -> tuple[np.ndarray, np.ndarray]:
    """The points of a sample from `proposal` that weigh most, with their log densities."""
    places = np.argsort(-sample.log_weights)[:_HEAVIEST]
    return sample.points[places], sample.log_weights[places] + proposal.log_density(sample.points[places])


def patched(proposal: Proposal, points: np.ndarray, log_densities: np.ndarray) -> Proposal:
    """With a part at each of the points that it would weigh most, one after another (Raftery and Bao, 2010)."""
    reals, root = proposal.centres.shape[1], _PATCH_WIDTH / _WIDER * proposal.roots[-1]
    proposed = proposal.log_density(points)
    for _ in range(_PATCHES):
        worst = points[(log_densities - proposed).argmax()]
        chances = np.clip(worst[None, reals:], _LEAST_CHANCE, 1 - _LEAST_CHANCE)
        patch = Proposal(np.full(1, _PATCH_SHARE), worst[None, :reals], root[None], chances)
        proposal = _mixed(patch, proposal._replace(shares=(1 - _PATCH_SHARE) * proposal.shares))
        proposed = np.logaddexp(proposed + math.log1p(-_PATCH_SHARE), patch.log_density(points))
    return proposal


def _mixed(*proposals: Proposal) -> Proposal:
    return Proposal(*map(np.concatenate, zip(*proposals, strict=True)))


def independence_steps(rng: np.random.Generator, log_weight: float, log_weights: np.ndarray) -> np.ndarray:
    """Which proposal the chain holds after each. −1 is its start, which has `log_weight`."""
    held, path, bars = -1, [], log_weights + rng.standard_exponential(len(log_weights))
    for number, (bar, own) in enumerate(zip(bars.tolist(), log_weights.tolist(), strict=True)):
        if bar > log_weight:
            held, log_weight = number, own
        path.append(held)
    return np.array(path)


def neighbours(rng: np.random.Generator, proposal: Proposal, point: np.ndarray, count: int) -> np.ndarray:
    """Points that are exchangeable with `point`, so that a choice among all by density is exact (Tjelmeland, 2004)."""
    root = proposal.roots[-1] * 10 ** rng.uniform(-1.2, -0.3)
    steps = rng.standard_normal((count + 1, len(root))) @ root.T
    return point + np.pad(steps[0] + steps[1:], ((0, 0), (0, len(point) - len(root))))


def chosen_by_density(rng: np.random.Generator, log_densities: np.ndarray) -> int:
    return int((log_densities + rng.gumbel(size=len(log_densities))).argmax())


def has_heavy_tail(log_weights: np.ndarray) -> bool:
    """Whether the proposal misses so much somewhere that a chain sticks there.

    That takes a Pareto shape above 0.7 (Vehtari et al., 2024), by Hill's estimate, or one weight that stands out.
    """
    largest = np.sort(log_weights)[-math.ceil(min(3 * math.sqrt(len(log_weights)), len(log_weights) / 5)) :]
    stay = len(log_weights) * _normalised(log_weights).max()  # in steps
    return not ((largest[1:] - largest[0]).mean() <= 0.7 and stay <= max(len(log_weights) / 50, 75))


def log_mean_weight(log_weights: np.ndarray) -> tuple[float, float]:
    """The log of the density's integral, and its Monte Carlo error."""
    count = len(log_weights)
    error = math.sqrt(max(1 / _effective(log_weights).item() - 1 / count, 0))
    return float(np.logaddexp.reduce(log_weights)) - math.log(count), error


def _fitted(points: np.ndarray, weights: np.ndarray, reals: int, guess: np.ndarray, worth: float) -> Proposal:
    """A part for each row of weights. Its covariance leans to `guess`, as if that were `worth` so many points."""
    totals = weights.sum(1) + 1e-9
    means = weights @ points / totals[:, None]
    deviations = points[:, :reals] - means[:, None, :reals]
    squares = (weights[..., None] * deviations).mT @ deviations + worth * guess
    roots = np.linalg.cholesky(squares / (totals + worth)[:, None, None])
    chances = np.clip(means[:, reals:], _LEAST_CHANCE, 1 - _LEAST_CHANCE)
    return Proposal(totals / totals.sum(), means[:, :reals], roots, chances)


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    """Along the last axis. All zero if no point is possible."""
    weights = np.exp(log_weights - np.maximum(log_weights.max(-1, keepdims=True), -np.finfo(float).max))
    return weights / np.maximum(weights.sum(-1, keepdims=True), 1)


def _effective(log_weights: np.ndarray) -> np.ndarray:
    weights = _normalised(log_weights)
    return weights.sum(-1) / np.maximum((weights**2).sum(-1), np.finfo(float).tiny)
