"""The arguments of `fit`, checked."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import jax

from tvp_models import checks
from tvp_models.description import check_keys
from tvp_models.inference.diagnostics import FEWEST_DRAWS
from tvp_models.runtime.devices import chosen_device


@dataclass
class Settings:
    sampler: str = "gibbs"
    chains: int = 4
    draws: int = 1000
    warmup: int | None = None
    thin: int | None = None
    target_ess: float | None = None
    time_limit: float | None = None
    seed: int | None = None
    progress: bool = True
    device: str | jax.Device | None = field(default=None, compare=False)  # the machine's, so nothing stores it

    def __post_init__(self) -> None:
        checks.choice("sampler", self.sampler, ("gibbs", "nuts"))
        self.chains = checks.whole("chains", self.chains)
        self.draws = checks.whole("draws", self.draws, least=FEWEST_DRAWS)
        self.warmup = None if self.warmup is None else checks.whole("warmup", self.warmup, least=0)
        self.thin = None if self.thin is None else checks.whole("thin", self.thin)
        self.target_ess = None if self.target_ess is None else checks.positive("target_ess", self.target_ess)
        self.time_limit = None if self.time_limit is None else checks.positive("time_limit", self.time_limit)
        self.seed = checks.seed(self.seed)
        self.progress = checks.flag("progress", self.progress)
        if self.device is not None:
            chosen_device(self.device)

    @classmethod
    def of(cls, keywords: Mapping[str, Any], where: str) -> "Settings":
        check_keys(keywords, where, [setting.name for setting in fields(cls)])
        return cls(**keywords)


def derived_seed(seed: int | None, *names: object) -> int:
    """A seed of its own for a named part of some work, whatever other parts there are."""
    return int.from_bytes(hashlib.sha256(repr([seed, *map(str, names)]).encode()).digest()[:4])
