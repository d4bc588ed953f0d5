"""What the engine may ask of a component."""

from typing import Protocol

from jax import Array

from tvp_models.data.arrays import Arrays
from tvp_models.numerics.kalman import Paths, States
from tvp_models.numerics.noise import Noise
from tvp_models.priors.sites import Sites, Values


class Component(Protocol):
    """Hashable and free of data. A `draw` holds one draw of the posterior variables, in the model's units."""

    @property
    def changes_in_time(self) -> bool:
        """Whether the variances of the innovations do. If not, `basis` and `scales` apply; if so, `update`."""

    @property
    def has_predictive_mean(self) -> bool: ...

    def define(self, sites: Sites, data: Arrays, log_variance: Array) -> States:
        """Declare the unknowns, and build the states from them and the observation's log variance."""

    def design(self, x: Array, log_variance: Array) -> Array:
        """How the states enter y, for one row or for many."""

    def report_paths(self, sites: Sites, paths: Paths) -> None: ...

    def basis(self, states: States, paths: Paths) -> Array:
        """Columns by which the signal is linear in `scales`, when the shocks of `paths` are held fixed."""

    def scales(self, states: States) -> Array: ...

    def update(self, noise: Noise, values: Values, data: Arrays, paths: Paths) -> Values:
        """Update the own sites given the paths."""

    def restore(self, draw: Values, data: Arrays, log_variance: Array) -> tuple[States, Array]:
        """The state equation given a draw's parameters, and that draw's last state."""

    def advance(self, noise: Noise, latest: Values, data: Arrays) -> tuple[Values, Array]:
        """Step the variables of the latest period forward. Also returns the next innovations' sd."""
