"""`tvp init`, `tvp check` and `tvp run` on data files."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import tvp_models as tvp
from tvp_models.cli import _parser, main
from tvp_models.command import files

SALES = tvp.datasets.air_passengers()[:40].rename(columns={"passengers": "Sales"})
MONTHS = SALES.index


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(frame, *flags):
    frame.to_csv("data.csv", index=False)
    assert main(["init", "data.csv", "--overwrite", *flags]) == 0
    return yaml.safe_load(Path("data.yaml").read_text("utf-8"))


def long_table():
    keys = [(shop, item) for shop in ("North", "South") for item in (1, 2)]
    return pd.concat(SALES.reset_index().assign(shop=shop, item=item, unit="kg") for shop, item in keys)


def test_init_and_check_say_what_they_understood(capsys):
    Path("long.csv").write_text(long_table().to_csv(index=False).replace("\n", "\nTotal,9000,,,\n", 1))
    for arguments in ["init", "long.csv"], ["check", "long.yaml"], ["check", "long.csv"]:
        assert main(arguments) == 0
        assert capsys.readouterr().out.splitlines()[:5] == [
            "Time:          'month', monthly, 1949-01 to 1952-04 (160 rows)",
            "Target:        'Sales'",
            "Series:        4, by 'shop' and 'item'",
            "Other columns: 'unit'",
            "Left out:      Line 2, below the names, is no observation and is left out: 'Total, 9000'.",
        ]


def test_check_warns_of_one_fit_to_several_series(capsys):
    long_table().to_csv("long.csv", index=False)
    Path("one.yaml").write_text(
        "data: long.csv\nmodel: {type: Structural, formula: sales ~ 1, components: [LocalLevel]}"
    )
    assert main(["check", "one.yaml"]) == 0
    assert "by=['shop', 'item']" in capsys.readouterr().err


def test_rows_of_series_are_a_batch_unless_one_is_the_target(capsys):
    wide = pd.concat([SALES["Sales"].rename(shop) for shop in "abc"], axis=1).T.reset_index()
    assert init(wide)["batch"] == {}
    assert main(["check", "data.yaml"]) == 0
    assert capsys.readouterr().out.count("3 columns: 'a', 'b', 'c'") == 2
    assert "batch" not in init(wide, "--target", "B")


def test_the_target_is_never_a_time(capsys):
    times = {"": range(40), "Year": MONTHS.year, "mo": MONTHS.month, "frac": MONTHS.year + MONTHS.month / 12 - 0.04}
    frame = pd.DataFrame(times, MONTHS).assign(unix=1_600_000_000 + 86_400 * np.arange(40)).join(SALES)
    for flags in [], ["--no-time"]:
        assert init(frame, *flags)["model"] == {"type": "AutoStructural", "formula": "Sales ~ 1"}
    assert main(["init", "data.csv", "--overwrite", "--target", "year"]) == 2
    assert "which is the time" in capsys.readouterr().err


def test_a_target_with_a_stray_entry_names_the_option(capsys):
    frame = SALES.reset_index().astype(object)
    frame.iloc[3, 1] = "x"
    frame.to_csv("data.csv", index=False)
    for flags in [], ["--target", "sales"]:
        assert main(["init", "data.csv", "--overwrite", *flags]) == 0
        assert "holds 'x' among its numbers" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["init", "check", "run", "forecast"])
def test_every_reading_option_is_a_flag(command):
    assert set(inspect.signature(tvp.read_table).parameters) - {"path"} <= set(
        vars(_parser().parse_args([command, "a"]))
    )


def test_flags_go_into_the_config_or_replace_its_keys(capsys):
    hours = pd.date_range("2024-03-01", periods=40, freq="h")
    frame = pd.DataFrame({"a": hours.strftime("%d%m%Y"), "b": hours.hour, "y": [*range(100, 139), -1]})
    flags = ["--time", "a", "b", "--date-format", "%d%m%Y %H", "--time-zone", "Asia/Tokyo", "--missing", "-1", "-"]
    options = {"time": ["a", "b"], "date_format": "%d%m%Y %H", "time_zone": "Asia/Tokyo", "missing": ["-1", "-"]}
    assert init(frame, *flags)["data"] == {"path": "data.csv"} | options
    assert main(["check", "data.yaml", "--time-zone", "UTC"]) == 0
    assert "hourly, 2024-03-01 to 2024-03-02 15:00:00+00:00, in UTC" in capsys.readouterr().out
    assert main(["check", "data.yaml", "--target", "y"]) == 2


def test_a_config_may_have_a_data_files_suffix():
    Path("job.txt").write_text("data: {dataset: nile}\nmodel: {type: RandomWalk, formula: flow ~ 1}")
    assert main(["check", "job.txt"]) == 0


@pytest.mark.slow
def test_one_command_goes_from_a_data_file_to_a_report(capsys):
    SALES.reset_index().astype({"month": str})[::-1].to_excel("sales.xlsx", index=False)
    assert main(["run", "sales.xlsx", "--target", "sales", "--horizon", "3"]) == 0
    assert "'month', monthly" in capsys.readouterr().out
    assert {"report.html"} < {path.name for path in Path("output/sales").iterdir()} <= set(files.FILES)
    later = tvp.datasets.air_passengers()["passengers"][40:43]
    assert pd.read_csv("output/sales/forecast.csv")["median"].tolist() == pytest.approx(later.tolist(), rel=0.2)
