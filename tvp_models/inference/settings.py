"""The arguments of `fit`, checked."""

import hashlib
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, fields
from typing import Any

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
    device: InitVar[Any] = None  # no field, since it belongs to the machine: nothing stores or compares it

    def __post_init__(self, device: Any) -> None:
        checks.choice("sampler", self.sampler, ("gibbs", "nuts"))
        self.chains = checks.whole("chains", self.chains)
        self.draws = checks.whole("draws", self.draws, least=FEWEST_DRAWS)
        self.warmup = None if self.warmup is None else checks.whole("warmup", self.warmup, least=0)
        self.thin = None if self.thin is None else checks.whole("thin", self.thin)
        self.target_ess = None if self.target_ess is None else checks.positive("target_ess", self.target_ess)
        self.time_limit = None if self.time_limit is None else checks.positive("time_limit", self.time_limit)
        self.seed = checks.seed(self.seed)
        self.progress = checks.flag("progress", self.progress)
        self.device = device  # type: ignore[attr-defined]
        if device is not None:
            chosen_device(device)

    @classmethod
    def of(cls, keywords: Mapping[str, Any], where: str) -> "Settings":
        check_keys(keywords, where, [*(field.name for field in fields(cls)), "device"])
        return cls(**keywords)


def derived_seed(seed: int | None, *names: object) -> int:
    """A seed of its own for a named part of some work, whatever other parts there are."""
    return int.from_bytes(hashlib.sha256(repr([seed, *map(str, names)]).encode()).digest()[:4])
