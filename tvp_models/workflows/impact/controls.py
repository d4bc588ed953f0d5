"""Which columns are controls, and the table in which one of them is the treated series."""

import numpy as np
import pandas as pd

from tvp_models.binding.base import note_on_idle
from tvp_models.data.columns import respelled
from tvp_models.data.design import Design
from tvp_models.data.expression import Expression
from tvp_models.data.many_series import column_names
from tvp_models.errors import ConfigError, suggestion


def chosen_controls(design: Design, table: pd.DataFrame, wanted: object) -> list[str]:
    """By default all the numeric columns on the right side, but for dummies, trials and exposure."""
    if len(outputs := design.formula.outputs) != 1:
        raise ConfigError(f"No control can take the place of {design.target!r}. Add it to the data as one column.")
    read = {column for column, _ in design.formula.regressor_uses} - outputs - {design.size_column}
    numeric = [name for name in design.given.select_dtypes("number") if name in read]
    if wanted is None:
        if not (controls := [name for name in numeric if table[name].nunique() > 2]):
            raise ConfigError("Placebos across the controls need control series on the right side of the formula.")
        return controls
    controls = list(respelled(pd.DataFrame(columns=list(column_names("controls", wanted))), numeric))
    if unknown := [name for name in controls if name not in numeric]:
        raise ConfigError(f"{unknown[0]!r} is no control of this model. {suggestion(unknown[0], numeric)}")
    return controls


def as_treated(design: Design, table: pd.DataFrame, control: str) -> pd.DataFrame:
    """The control's values take the place of the treated series', which are then nowhere in the table.

    Its column becomes a constant that adds nothing. So the model stays as it is, with its priors for each term
    and its compiled code.
    """
    (treated,) = design.formula.outputs
    reading = _factors_reading(design, control)
    zeroed = design.frame.assign(**{control: 0.0})
    needs_one = any(
        (np.isfinite(factor.evaluate(design.frame)) & ~np.isfinite(factor.evaluate(zeroed))).any() for factor in reading
    )  # as log(control) does
    return table.assign(**{treated: table[control].where(table[treated].notna()), control: float(needs_one)})


def without_expected_note(notes: str, design: Design, control: str) -> str:
    """That the control never varied is the doing of `as_treated`."""
    return notes.replace(note_on_idle(factor.text for factor in _factors_reading(design, control)), "").strip()


def _factors_reading(design: Design, control: str) -> list[Expression]:
    return [factor for factor in design.formula.factors if any(column == control for column, _ in factor.uses)]
