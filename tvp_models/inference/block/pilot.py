"""The warm-up of the block Metropolis kernel on its own: to weigh a model before it is sampled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvp_models.inference.block.scoring import ROUND, Scorer
from tvp_models.inference.block.tuning import MOST_ROUNDS, Tuning
from tvp_models.inference.group import Group
from tvp_models.inference.lanes import put, stacked, take
from tvp_models.numerics import importance, independence
from tvp_models.numerics.modes import climbed

TO_WEIGH, TO_SAMPLE = 50, 600  # effective points behind a proposal
_FEWEST_NEW = 20
_FIRST_SPREAD = 1.2  # for sites whose priors are about standard normal
_ALIKE = 0.5  # of an earlier pilot's efficiency, from which its points go on counting


class Pilot(NamedTuple):
    """Of one series."""

    tuning: Tuning
    effective: float  # the points behind its proposal
    log_evidence: float  # in the model's units
    best: np.ndarray  # the point of its last round with the highest density


def fly(group: Group, earlier: Sequence[Pilot], wanted: float) -> list[Pilot]:
    """Until `wanted` effective points stand behind each proposal.

    `earlier` is empty, or has a pilot for each series, of this posterior or of one like it.
    """
    scorer, series = Scorer(group), np.arange(len(group))
    tuning = stacked([pilot.tuning for pilot in earlier]) if earlier else Tuning.from_modes(scorer, _FIRST_SPREAD)
    if earlier and wanted == TO_WEIGH:
        _climb_again(scorer, tuning)
    inherited = np.array([pilot.effective for pilot in earlier] or np.zeros(len(group)))
    samples: list[list[np.ndarray]] = [[] for _ in series]
    new, best = np.zeros(len(group)), np.empty((len(group), tuning.pool.points.shape[-1]))
    # What is left to learn after that many rounds, the chains do together.
    for rounds in range(MOST_ROUNDS if wanted == TO_WEIGH else MOST_ROUNDS // 2):
        proposed, log_densities = tuning.importance_sample(scorer, series)
        log_weights = log_densities - proposed.log_proposals
        sizes = importance.effective_size(log_weights)
        if not rounds:
            is_unlike = sizes / ROUND < _ALIKE * tuning.efficiency
            inherited[is_unlike] = tuning.pool.worth[is_unlike] = 0
        tuning.learn(scorer, series, proposed, log_weights)
        best[series] = proposed.points[np.arange(len(series)), log_densities.argmax(1)]
        new[series] += sizes - 1  # even the worst round has one
        for number, of_series in zip(series, log_weights, strict=True):
            samples[number].append(of_series)
        if not len(series := np.flatnonzero((new < _FEWEST_NEW) | (new + inherited < wanted))):
            break

    pilots = []
    for place, sample in enumerate(map(np.array, samples)):
        efficiencies = importance.effective_size(sample) / ROUND
        tuning.efficiency[place] = np.median(efficiencies[-3:])
        log_evidence, _ = importance.log_mean_weight(sample[efficiencies >= tuning.efficiency[place] / 2].ravel())
        pilots.append(Pilot(take(tuning, place), new[place] + inherited[place], log_evidence, best[place]))
    return pilots


def _climb_again(scorer: Scorer, tuning: Tuning) -> None:
    """Where there are several modes, they have moved, and another may be the heaviest."""
    if len(series := np.flatnonzero(tuning.modes.counts > 1)):
        proposals, before = take((tuning.proposal, tuning.modes), series)
        modes = climbed(scorer.over_reals(series), before.points, before.exist)
        independence.move_modes(proposals, modes)
        put((tuning.proposal, tuning.modes), series, (proposals, modes))
