"""What the engine may ask of the states: a set of drifting coefficients, or a sum of components."""

from typing import NamedTuple, Protocol, TypeVar

from jax import Array

from tvp_models.data.arrays import Arrays
from tvp_models.numerics.kalman import Paths, States, Step
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.static_regression import Coefficients, Regression
from tvp_models.priors.sites import Sites, Values

RowInputs = TypeVar("RowInputs", contravariant=True)  # the `x` of the `Arrays`


class Latent(NamedTuple):
    """All that is normal given the sites, and that the Kalman filter integrates out."""

    paths: Paths
    coefficients: Coefficients | None = None


class StateEquation(Protocol[RowInputs]):
    """Hashable and free of data. A `draw` holds one draw of the posterior variables, in the model's units."""

    @property
    def changes_in_time(self) -> bool:
        """Whether the variances of the innovations do."""

    @property
    def has_only_scales(self) -> bool:
        """Whether a few sds under plain priors are all that it has to learn."""

    @property
    def suits_block_moves(self) -> bool:
        """Whether the block Metropolis kernel may try it, if its unknowns are few."""

    @property
    def has_separate_terms(self) -> bool:
        """Whether the states are random walks, and a site with an entry for each has the scale of that one alone."""

    @property
    def has_predictive_mean(self) -> bool: ...

    @property
    def most_flips(self) -> int | None: ...

    def define(self, sites: Sites, data: Arrays, log_variance: Array) -> tuple[States, Regression | None]:
        """Declare the unknowns, and build the states from them and the observation's log variance."""

    def signal(self, x: RowInputs, log_variance: Array, latent: Latent) -> Array: ...

    def fitted(self, draw: Values, data: Arrays, log_variance: Array) -> Array:
        """The signal, from the posterior variables."""

    def report_paths(self, sites: Sites, data: Arrays, latent: Latent) -> None: ...

    def linear_form(self, states: States, paths: Paths) -> tuple[Array, Array] | None:
        """If the signal is linear in some scales when the shocks are held fixed: its columns, and those scales."""

    def update(self, rng: RandomNumbers, values: Values, data: Arrays, paths: Paths) -> Values:
        """Update its sites given the paths."""

    def restore(self, draw: Values, data: Arrays, log_variance: Array) -> tuple[States, Array]:
        """The state equation given a draw's parameters, and that draw's last state."""

    def advance(self, rng: RandomNumbers, latest: Values, x: RowInputs, data: Arrays) -> tuple[Values, Step]:
        """Step the variables of the latest period into a row with the inputs `x`, and give that row's system."""
