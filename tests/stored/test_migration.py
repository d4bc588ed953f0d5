"""A stored config means today what it meant when it was written."""

import json
import shutil
from pathlib import Path

import pytest
from stored.write_fixtures import MACRO, TINY

import tvp_models as tvp
from tvp_models.migration import migrated_model
from tvp_models.results import storage

STORED = Path(__file__).parent
OLD = sorted(STORED.glob("format_[12]/*.nc"))


@pytest.mark.parametrize("path", OLD, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_migrated_config_has_every_keyword_of_every_part(path):
    """Or a later change of a default would change it, and its folder would not resume under any keywords."""
    header = storage.from_netcdf(path.read_bytes())["/"].attrs
    for name in (name for name in header if name.endswith("model")):
        config = migrated_model(json.loads(header[name]), header["format_version"])
        assert json.loads(json.dumps(tvp.model_from_config(config).to_config())) == config


@pytest.mark.parametrize("version", ["format_1", "format_2"])
def test_changed_defaults_have_their_former_values(version):
    models = {name: tvp.load(STORED / version / f"{name}.nc").model for name in ("regression", "structural", "stsc")}
    assert models["regression"].volatility == tvp.ConstantVariance()
    assert models["regression"].pivot == "mean"
    assert models["structural"].prior_scale == "level"
    assert not models["stsc"].standardize
    assert "prior_scale='level'" in repr(tvp.load(STORED / version / "batch"))


def test_the_members_of_an_average_keep_their_priors():
    members = tvp.load(STORED / "format_2/auto.nc").members.values()
    assert {fit.model.prior_scale for fit in members} == {"level"}


def test_a_batch_under_the_former_priors_is_not_continued_under_todays(tmp_path):
    folder = shutil.copytree(STORED / "format_2/batch", tmp_path / "batch")
    model = tvp.Structural("y ~ 1", [tvp.LocalLevel()], calendar="trading")
    for series in ["unemp"], ["infl"]:
        with pytest.raises(tvp.StorageError, match=r"begun with prior_scale='level'.*overwrite"):
            tvp.fit_many(model, MACRO, series=series, path_draws=2, output=folder, **TINY)
