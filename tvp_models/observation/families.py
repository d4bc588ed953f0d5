"""Distributions of y given the signal and the variance."""

from dataclasses import dataclass

from tvp_models.description import Description


class Family(Description):
    """The base of all observation families."""


@dataclass(frozen=True)
class Gaussian(Family, public=True):
    """Normal errors. Their variance is the model's `volatility`."""
