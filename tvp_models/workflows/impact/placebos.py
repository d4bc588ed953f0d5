"""The real effect among those of the controls, each as the treated series (Abadie et al., 2010)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import scipy  # its stats load on first use

from tvp_models.description import Config
from tvp_models.errors import ConvergenceWarning, DataError, TVPWarning, listing
from tvp_models.plots.options import Options
from tvp_models.results.display import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHANCE = 0.05  # below it, the number of significant placebos is no accident
_SHOWN = 10


class Finding(NamedTuple):
    """Of one series."""

    row: Config
    path: pd.Series  # the cumulative effect, on the scale of the standardized one


class Placebos:
    """`records` has the notes or the failure of every control, and `findings` the real series' too."""

    def __init__(
        self, treated: str, findings: Mapping[str, Finding], records: Mapping[str, Config], level: float
    ) -> None:
        self._treated, self._level = treated, level
        self._failures = {name: record["failure"] for name, record in records.items() if "failure" in record}
        if len(self._failures) == len(records):
            raise DataError("No control could take the place of the treated series. " + self._first_failure())
        table = pd.DataFrame.from_dict({name: findings[name].row for name in findings}, orient="index")
        # A tie counts against the series, so that the p-value is never too small.
        rank = table["standardized"].abs().rank(method="max", ascending=False).astype(int)
        notes = [records.get(name, {}).get("notes", "") for name in table.index]
        table = table.assign(rank=rank, p_value=rank / len(table), treated=table.index == treated, notes=notes)
        self.table = table.sort_values("rank", kind="stable").rename_axis("series")
        self.table.attrs["failures"] = self._failures
        self._real, self._others = self.table.loc[treated], self.table.drop(index=treated)
        self._paths = pd.DataFrame({name: findings[name].path.to_numpy() for name in self.table.index})
        self._paths.index = findings[treated].path.index

    @property
    def contradiction(self) -> str:
        """Empty if the placebos bear out the model's interval."""
        rank, count, allowed = self._real["rank"], len(self._others), round(1 - self._level, 12)
        too_many = scipy.stats.binom.sf(self._others["significant"].sum() - 1, count, allowed) < _CHANCE
        if self._real["significant"] and (rank - 1) / count > allowed:
            reason = f"it excludes zero, but the effect is as large in {rank - 1} of {count} untreated controls"
        elif too_many:
            reason = "it is too narrow, since it finds effects in too many series that had no intervention"
        elif not self._real["significant"] and self._real["p_value"] <= allowed:
            reason = "it includes zero, but the effect stands out among those of the controls"
        else:
            return ""
        return f"The placebos contradict the model's interval: {reason}. Go by the rank."

    def describe(self) -> str:
        count, real = len(self._others), self._real
        least = f", and with so few controls it cannot be below {1 / (count + 1):.2g}"
        return (
            f"With each control in turn as the treated series, the standardized effect of {self._treated} ranks "
            f"{real['rank']} of {count + 1} in size. That is a p-value of {real['p_value']:.2g}"
            f"{least if 1 / (count + 1) > round(1 - self._level, 12) else ''}. The {self._level * 100:g}% interval "
            f"excludes zero for {self._others['significant'].sum()} of {count} controls, where chance would give "
            f"{count * (1 - self._level):.2g}. "
            + (self.contradiction or "The placebos do not contradict the model's interval.")
        )

    def troubles(self) -> list[TVPWarning]:
        found: list[TVPWarning] = []
        if self._failures:
            lost = f"The placebos of {listing(self._failures)} failed, and are not ranked."
            found.append(TVPWarning(f"{lost} {self._first_failure()}"))
        if len(slow := self._others.index[~self._others["converged"]]):
            advice = "Raise draws, or set target_ess."
            found.append(ConvergenceWarning(f"The placebos of {listing(slow)} have not converged. {advice}"))
        return found

    def section(self) -> Section:
        shown = self.table[(np.arange(len(self.table)) < _SHOWN) | self.table["treated"]]
        table = shown[["rank", "effect", "effect_lower", "effect_upper", "standardized"]]
        return Section("Placebos across the controls: the largest total effects", table, (*map(str, self.troubles()),))

    def plot(self, options: Options) -> "Figure":
        from tvp_models.plots import effects

        return effects.placebos(self._paths, self._treated, self._level, options)

    def _first_failure(self) -> str:
        return "For {!r}: {}".format(*next(iter(self._failures.items())))
