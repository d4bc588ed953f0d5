"""A model applied to one table."""

from dataclasses import dataclass
from typing import Any, Protocol

from tvp_models.data.arrays import Arrays
from tvp_models.data.design import Design
from tvp_models.data.scaling import Scaling
from tvp_models.inference.target import Target


@dataclass(frozen=True)
class Problem:
    design: Design
    target: Target
    scaling: Scaling
    terms: list[str]  # the design's, then any that the component adds

    @property
    def arrays(self) -> Arrays:
        return self.scaling.arrays(self.design.y, self.design.x)


class Preparable(Protocol):
    """What a fit needs of its model."""

    def _stored_config(self) -> dict[str, Any]: ...

    def _prepare(self, data: Any) -> Problem: ...
