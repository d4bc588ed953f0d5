"""Input that would take minutes or gigabytes is refused at once, and names never become code."""

import errno
import io
import os

import numpy as np
import pandas as pd
import pytest
import yaml

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.command import report
from tvp_models.command.config import read_job
from tvp_models.data.future import Future

WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 101))).add_prefix("x").rename(columns={"x100": "y"})
LAUGHS = "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{level}: &a{level} [{', '.join([f'*a{level - 1}'] * 10)}]\n" for level in range(1, 12)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# " + "x" * 300_000, "300 kB.*may have 256"),
        ("data: " + "[" * 5000, "more than 32 levels"),
        (LAUGHS, r"has [\d,]{15,} values; the limit is 100,000"),
        ("data: &self [*self]", "refer to themselves"),
        ("data: !!python/object/apply:os.getcwd []", "not valid YAML"),
    ],
    ids=["size", "nesting", "aliases", "cycle", "code"],
)
def test_a_config_past_a_limit(text, message, tmp_path):
    (tmp_path / "job.yaml").write_text(text)
    with pytest.raises(tvp.ConfigError, match=message):
        read_job(tmp_path / "job.yaml")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ (.)**4", r"about 4,\d{3},\d{3} terms"),
        ("y ~ " + " * ".join(WIDE.columns[:40]), "about 8,191 terms"),
        ("y ~ (.):(.) - x1", "about 10,201 terms"),
        ("y ~ C(a):C(b):C(c)", r"24,001 columns.*'C\(c\)' has 40 categories"),
    ],
)
def test_a_formula_past_the_limit(formula, message):
    with pytest.raises(tvp.ConfigError, match=message):
        sizes = {"a": 20, "b": 30, "c": 40} if "C(" in formula else {}
        tvp.TVPRegression(formula).fit(WIDE.assign(**{name: WIDE.index % size for name, size in sizes.items()}))


def test_a_large_formula_within_the_limit():
    model = tvp.TVPRegression(f"y ~ ({' + '.join(WIDE.columns[:30])})**2")
    assert len(model.bind(WIDE).design.terms) == 1 + 30 + 435


def test_draws_that_would_not_fit():
    with pytest.raises(tvp.ConfigError, match=r"at least \d+\.\d GB.*Set draws to"):
        tvp.TVPRegression("y ~ x1").fit(WIDE, draws=10**9)


NAMES = ["=1+1", "<script>x</script>", r"$\frac$", "../up", "@Ø"]


@pytest.fixture
def job(tmp_path):
    WIDE.iloc[:60, -6:].set_axis([*NAMES, "y"], axis=1).to_csv(tmp_path / "odd.csv", index=False)
    config = {"data": "odd.csv", "model": {"type": "STSC", "target": "y"}, "output": "out"}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(config))
    assert main(["run", str(tmp_path / "job.yaml")]) == 0
    return tmp_path / "job.yaml"


def test_names_stay_text_in_the_page_the_plots_and_the_tables(job):
    page = (job.parent / "out" / "report.html").read_text("utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page
    header = pd.read_csv(job.parent / "out" / "selected.csv", encoding="utf-8-sig").columns
    assert list(header[1:]) == ["'=1+1", *NAMES[1:-1], "'@Ø"]
    assert sorted(path.name for path in job.parent.iterdir()) == ["job.yaml", "odd.csv", "out"]


def test_numbers_in_a_table_stay_numbers():
    table = pd.DataFrame({"mean": [-1.5, 2.0], "note": ["-x", "fine"]}, pd.Index(["+a", "b"], name="term"))
    read = pd.read_csv(io.BytesIO(report.as_csv(table)))
    assert read.to_dict("list") == {"term": ["'+a", "b"], "mean": [-1.5, 2.0], "note": ["'-x", "fine"]}


def test_a_full_disk_loses_no_earlier_report(job, monkeypatch):
    folder, calls = job.parent / "out", []
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def fills_up(_):
        calls.append(1)
        if len(calls) > 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fills_up)
    with pytest.raises(tvp.StorageError, match="No space left"):
        report.write_report(tvp.STSC("y").fit(WIDE.iloc[:50, -6:]), None, folder, "other")
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_a_date_far_ahead_is_refused_as_such():
    design = tvp.TVPRegression("infl ~ 1").bind(tvp.datasets.us_macro()).design
    with pytest.raises(tvp.DataError, match=r"From 2009Q3 to 2901Q1.*skip more than 1,000 periods.*horizon"):
        Future.of(design, None, None, ["2901Q1"], draws=100)
