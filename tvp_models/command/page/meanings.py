"""What the columns of the tables and the names of the parameters mean. {level} is that of the report's intervals."""

import re

from tvp_models.inference.diagnostics import LARGEST_R_HAT
from tvp_models.results.wording import percent

_LOSSES = {"rmse": "rmse", "crps": "CRPS", "pinball": "pinball loss"}

COLUMNS = {
    "mean": "The average of the posterior distribution, or for a forecast of the predictive one.",
    "sd": "The standard deviation of that distribution, which measures the uncertainty.",
    "median": "The middle value: the truth is as likely to lie above it as below.",
    "estimate": "The median, or for what was observed the value itself.",
    "lower": "The lower end of the {level} interval.",
    "upper": "The upper end of the {level} interval.",
    "hpd_lower": "The lower end of the shortest {level} interval (highest posterior density).",
    "hpd_upper": "The upper end of that interval.",
    "exploded": "The share of simulated paths that have grown without bound by then.",
    "ess": "The effective sample size: how many independent draws the sampler's are worth; for a whole fit, the least "
    "of any parameter. It should be at least 100 for each chain.",
    "r_hat": "How much the chains disagree, where 1 is not at all; for a whole fit, the most of any parameter. It "
    f"should be at most {LARGEST_R_HAT}.",
    "converged": "Whether the sampler converged; for many fits, the share that did.",
    "rows": "The number of periods that count.",
    # Regressions
    "verdict": "Whether the coefficient varies over time, is constant, or cannot be told from zero. A collinear one "
    "matters jointly with regressors that move with its own.",
    "p_varying": "The probability that the coefficient moved by more than the standard error of a constant one.",
    "average": "The coefficient's average over time (its median).",
    # Structural models
    "residual_sd": "The standard deviation of the noise around the fitted values.",
    "r_squared": "The share of the series' variance that is not noise. Any trend makes it high.",
    "prediction_sd": "The standard deviation of the errors in predicting one period ahead.",
    "relative_gof": "Harvey's goodness of fit: above 0 the model predicts better than a random walk with drift, and 1 "
    "would be perfect.",
    "size_mean": "The average number of regressors that the model includes.",
    "size_min": "The fewest regressors in any draw.",
    "size_q1": "A quarter of the draws include at most so many regressors.",
    "size_median": "Half of the draws include at most so many.",
    "size_q3": "Three quarters of the draws include at most so many.",
    "size_max": "The most regressors in any draw.",
    "inclusion": "The probability that the regressor belongs in the model.",
    "mean_if_included": "Its mean in the draws that include it. The plain mean counts the others as zero.",
    "sd_if_included": "Its standard deviation in those draws.",
    "p_positive_if_included": "The probability that it is positive, if it is included.",
    "weight": "The member's share in the average.",
    "formula": "What the member models, on its own scale.",
    # Scores
    "forecasts": "The number of forecasts that were scored.",
    "mse": "The mean squared error of the forecasts. Lower is better.",
    "rmse": "The root mean squared error of the forecasts, in the units of the series. Lower is better.",
    "crps": "The continuous ranked probability score: a mean absolute error that judges the whole forecast "
    "distribution. Lower is better.",
    "pinball": "The mean loss of the forecasts' 5%, 10%, …, 95% quantiles. Lower is better.",
    "log_score": "The mean log density that the forecasts gave to the outcomes. Higher is better.",
    "log_score_se": "The error in log_score that comes from simulation.",
    "joint_log_score": "The log score of all series together. Higher is better.",
    "coverage": "The share of outcomes within the {level} intervals. It should be near {level}.",
    **{f"{key}_ratio": f"The {name} over the benchmark's. Below 1 is better." for key, name in _LOSSES.items()},
    "log_score_gain": "The log score less the benchmark's. Above 0 is better.",
    **{
        f"p_{key}": f"The p-value of a Diebold-Mariano test of equal {name}. Below 0.05, chance is an unlikely cause."
        for key, name in (_LOSSES | {"log_score": "log score"}).items()
    },
    "share of rows": "The share of the scored periods in which the pool held it.",
    # Causal impact
    "rank": "Its place by the size of the standardized effect, where 1 is the largest.",
    "effect": "The total effect, with that series as the treated one.",
    "effect_lower": "The lower end of the effect's {level} interval.",
    "effect_upper": "The upper end of that interval.",
    "standardized": "The effect in its own standard deviations, so that series of different sizes can be compared.",
    # Batches
    "status": "Whether the fit failed, is out of date, did not converge, has a finding in its checks, or seems fine.",
    "last": "The last value that was observed.",
    "forecast": "The median forecast of the last period, in the same units.",
    "change": "How far that forecast lies from the last value.",
    "remarks": "Why the fit failed; or what the checks of its errors found, and what it warned of. In a large batch, "
    "only the series with the sharpest jumps are checked.",
}

LEVELS = {
    "horizon": "How many periods ahead the forecasts look.",
    "member": "The scale on which a model of the average was fitted: the level, its root, its log, or as a count.",
}

ROWS = {
    "average observed": "What was observed in a period, on average, since the intervention.",
    "average counterfactual": "What the model expects in a period without the intervention.",
    "average effect": "Their difference.",
    "cumulative observed": "The sum of what was observed since the intervention.",
    "cumulative counterfactual": "The sum that the model expects without it.",
    "cumulative effect": "Their difference.",
    "relative effect": "The effect as a share of the counterfactual: 0.1 is 10%.",
}

CUSTOM = "An unknown of your own prior or component."
# The first that matches the end of a name. A component or a VAR's `impact` puts its name in front.
_PARAMETERS = {
    "impact_beta_mean": "The starting value of the effect of one series' shock on a later series in the same period.",
    "impact_theta_sr": "The standard deviation of that effect's change from one period to the next.",
    "beta_mean": "The value from which the coefficient starts.",
    "theta_sr": "The standard deviation of the coefficient's change from one period to the next (√θ). Near zero, the "
    "coefficient is constant.",
    "pivot": "The value of the regressor about which its slope turns. It matters only if that slope varies.",
    "sigma2": "The variance of the errors, or its average if it changes.",
    "C0": "The scale of the prior on the errors' variance.",
    "sigma_obs": "The standard deviation of the noise; for Student errors, their scale.",
    "sigma_state": "The standard deviation of that component's change from one period to the next. Near zero, it is "
    "fixed.",
    "sv_mu": "The long-run mean of the errors' log variance.",
    "sv_phi": "How persistent the log variance is. Near 1, calm and turbulent spells last long.",
    "sv_sigma": "The standard deviation of the shocks to the log variance.",
    "sv_delta": "The effect of the series' last value on the log variance.",
    "a_xi": "The shape of the prior on the drift near zero. A smaller value pulls small drifts harder to zero.",
    "c_xi": "The shape of that prior's tail. A smaller value lets large drifts be larger.",
    "kappa2_B": "How strongly all drifts together are pulled to zero.",
    "a_tau": "The shape of the prior on the coefficients near zero. A smaller value pulls small ones harder to zero.",
    "c_tau": "The shape of that prior's tail. A smaller value lets large coefficients be larger.",
    "lambda2_B": "How strongly all coefficients together are pulled to zero.",
    "xi2": "The prior variance of one term's drift.",
    "tau2": "The prior variance of one coefficient.",
    "last_lambda": "The local scale of the prior on the drift, in the last period.",
    "rho": "How persistent the size of the changes is. Near 1, large changes come in spells.",
    "df": "The degrees of freedom of a Student's t distribution. Below about 10, extreme values are common.",
    "overdispersion": "How much more the counts vary than Poisson counts would. Zero is not at all.",
    "slope_mean_sd": "The standard deviation of the prior on the long-run slope.",
    "slope_mean": "The long-run slope of the trend, in each period.",
    "slope_phi": "The share of the slope's distance from its long-run value that remains a period later.",
    "phi": "An autoregressive coefficient: how much of the component's value at that lag carries over.",
    "partial": "The partial autocorrelation of that component at the second lag.",
    "included": "1 if the term is in the model and 0 if not, so its mean is the probability of inclusion.",
    "coefficient_scale": "The typical size of the coefficients, which their prior learns.",
    "coefficient": "The change in the series for one more unit of the regressor.",
    "effect": "What that day of the holiday adds.",
    "loading": "How far the series moves when the shared level moves by one.",
    "imputed": "An estimate of a value that is missing.",
    "shape": "The shape of a prior that several drifts share.",
    "guess": "The typical size of the drifts that share a prior.",
    "sd": "The typical size of that component's effects, which its prior learns.",
}


def of_column(name: str, level: float) -> str:
    if re.fullmatch(r"factor \d+", name):
        return "How far the series moves when that shared level moves by one (the median)."
    return COLUMNS[name].format(level=percent(level))


def of_parameter(variable: str) -> str:
    known = (text for end, text in _PARAMETERS.items() if f"_{variable}".endswith(f"_{end}"))
    return CUSTOM if "." in variable else next(known, CUSTOM)
