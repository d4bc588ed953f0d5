"""What earlier formats stored, in today's terms. No other module knows of earlier versions."""

from collections.abc import Mapping

from tvp_models.description import Description, config_fields, public_types

FORMAT_VERSION = 3

_TRADING = {"calendar": "trading"}
_AS_IN_BSTS = _TRADING | {"center": False, "prior_scale": "level"}
# What the code did before it had these keywords. Format 2 gained some of them without a new number.
_BEFORE_FORMAT_3: dict[str, Mapping[str, object]] = {
    "TVPRegression": _TRADING | {"pivot": "mean"},
    "SVInMean": _TRADING | {"pivot": "mean"},
    "RandomWalk": _TRADING,
    "TVPVAR": _TRADING | {"impact_shrinkage": None, "impute": False},
    "Structural": _AS_IN_BSTS,
    "MixedFrequency": _AS_IN_BSTS,
    "MultivariateStructural": _AS_IN_BSTS,
    "AutoStructural": _TRADING,
    "TVC": {"standardize": False},
    "STSC": {"standardize": False},
}
_FAMILIES_WITH_ERRORS = ("Gaussian", "StudentT")


def migrated_model(config: dict, version: int) -> dict:
    """The config that describes today what this one described in its format."""
    if version >= FORMAT_VERSION:
        return config
    former = _BEFORE_FORMAT_3.get(config["type"], {})
    known = [field.name for field in config_fields(public_types((Description,))[config["type"]])]
    config = {key: value for key, value in former.items() if key in known} | config
    is_regression = config["type"] == "TVPRegression" and config["family"]["type"] in _FAMILIES_WITH_ERRORS
    if is_regression and config["volatility"] is None:
        config["volatility"] = {"type": "ConstantVariance"}
    return config
