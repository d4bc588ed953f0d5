"""The limits on a structural model's size, which are checked before its arrays exist."""

from collections.abc import Sequence

from tvp_models.components.base import Component, Kind
from tvp_models.errors import ConfigError

_MOST_STATES = 1000
_MOST_WORK = 10**10  # rows times the square of the states. A pass of the filter then takes seconds
_MOST_CELLS = 5 * 10**7  # of the matrices of all rows, which are held several times over


def check_size(components: Sequence[Component], rows: int) -> None:
    """Refuse a model that would exhaust the memory, or whose thousands of filter passes would take days."""
    moving = [part for part in components if part.placement is not Kind.CONSTANT]
    states = sum(part.size for part in moving)
    largest = max(moving, key=lambda part: part.size)
    size = f"The model has {states:,} states, of which {largest.label} has {largest.size:,}"
    fewer = "fewer frequencies, seasons, lags or drifting terms"
    if states > _MOST_STATES:
        raise ConfigError(f"{size}. The limit is {_MOST_STATES:,}. Use {fewer}.")
    with_transition = sum(part.size for part in moving if part.placement is Kind.TRANSITION)
    loadings = sum(part.placement is Kind.SPREAD for part in moving)
    cells_in_a_row = states * (1 + loadings) + with_transition**2
    most_rows = min(_MOST_WORK // states**2, _MOST_CELLS // cells_in_a_row)
    if rows > most_rows:
        raise ConfigError(
            f"{size}. So many allow {most_rows:,} rows, but there are {rows:,}. "
            f"Resample the rows to longer periods, keep only the latest, or use {fewer}."
        )
