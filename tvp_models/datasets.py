"""Example data."""

from importlib import resources

import pandas as pd

from tvp_models.data.tables import read_table

__all__ = ["air_passengers", "nile", "us_macro"]


def us_macro() -> pd.DataFrame:
    """US quarterly data, 1959Q2-2009Q3: inflation `infl`, unemployment `unemp`, the T-bill rate `tbilrate` and more.

    From the Federal Reserve Bank of St. Louis and the US Bureau of Labor Statistics, as compiled for statsmodels.
    Public domain.
    """
    return _read("us_macro.csv", "quarter")


def nile() -> pd.DataFrame:
    """The yearly `flow` of the Nile at Aswan, 1871-1970. From Cobb (1978), by way of statsmodels. Public domain."""
    return _read("nile.csv", "year")


def air_passengers() -> pd.DataFrame:
    """Monthly international airline `passengers` in thousands, 1949-1960. From Box and Jenkins (1976)."""
    return _read("air_passengers.csv", "month")


def _read(name: str, time: str) -> pd.DataFrame:
    with resources.as_file(resources.files("tvp_models.data") / "examples" / name) as path:
        return read_table(path, time=time)
