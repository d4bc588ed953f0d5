"""The models as plain NumPyro functions of arrays, for `MCMC`, `SVI`, `Predictive` and larger models of your own.

Nothing is standardised, so the priors apply to the numbers as given, and their hyperparameters may be sampled values.
Every latent site lies on the real line, except for inclusion indicators. The variables of `fit.posterior` are
deterministic sites. Call `numpyro.enable_x64()` first, since the Kalman filter needs double precision.
"""

from tvp_models.discounting.program import tvc
from tvp_models.programs.on_tables import mixed_frequency, multivariate_structural, tvp_var
from tvp_models.programs.one_series import structural, sv_in_mean, tvp_regression

__all__ = ["mixed_frequency", "multivariate_structural", "structural", "sv_in_mean", "tvc", "tvp_regression", "tvp_var"]
