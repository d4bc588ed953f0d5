"""The config that `tvp init` writes finds its data."""

import os
from pathlib import Path

import pytest
import yaml

import tvp_models as tvp
from tvp_models.cli import main


@pytest.fixture(autouse=True)
def data_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deep/down").mkdir(parents=True)
    tvp.datasets.nile().to_csv("nile.csv")


def written_path(data, config):
    assert main(["init", data, "--output", config]) == 0
    return yaml.safe_load(Path(config).read_text())["data"]["path"]


@pytest.mark.skipif(os.name != "posix", reason="links")
def test_links_are_followed_only_where_they_change_the_way():
    Path("linked").symlink_to("deep/down")
    Path("deep/down/latest.csv").symlink_to("../../nile.csv")
    assert written_path("nile.csv", "linked/job.yaml") == "../../nile.csv"
    assert written_path("linked/latest.csv", "job.yaml") == "linked/latest.csv"


def test_data_on_another_drive_get_their_whole_path(monkeypatch):
    def on_another_drive(path, start):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", on_another_drive)
        written = written_path("nile.csv", "deep/job.yaml")
    assert written == Path("nile.csv").resolve().as_posix()
