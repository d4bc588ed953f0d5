"""What earlier formats stored, in today's terms. No other module knows of earlier versions."""

import dataclasses
import hashlib
import json
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from tvp_models.description import Config, Description, config_fields, plain, public_types
from tvp_models.digests import digest

FORMAT_VERSION = 3

_TRADING = {"calendar": "trading"}
_AS_IN_BSTS = _TRADING | {"center": False, "prior_scale": "level"}
# What the code did before it had these keywords. Format 2 gained some of them without a new number.
_BEFORE_FORMAT_3: dict[str, Mapping[str, object]] = {
    "TVPRegression": _TRADING | {"pivot": "mean"},
    "SVInMean": _TRADING | {"pivot": "mean"},
    "RandomWalk": _TRADING,
    "TVPVAR": _TRADING | {"impact_shrinkage": None, "impute": False},
    "Structural": _AS_IN_BSTS | {"pivot": "mean"},
    "MixedFrequency": _AS_IN_BSTS,
    "MultivariateStructural": _AS_IN_BSTS,
    "AutoStructural": _TRADING,
    "TVC": {"standardize": False},
    "STSC": {"standardize": False},
}
_FAMILIES_WITH_ERRORS = ("Gaussian", "StudentT")
_INCOMPARABLE = {"defaults or another version of the library": "earlier"}
_RECORD_KEYS = {"failure"}, {"rows", "converged"}, {"windows", "scores"}  # of a failure, a series, and windows


def migrated_model(config: Config, version: int) -> Config:
    """The config that describes today what this one described in its format."""
    if version >= FORMAT_VERSION:
        return config
    config = {**_BEFORE_FORMAT_3.get(config["type"], {}), **config}
    is_regression = config["type"] == "TVPRegression" and config["family"]["type"] in _FAMILIES_WITH_ERRORS
    if is_regression and config["volatility"] is None:
        config["volatility"] = {"type": "ConstantVariance"}
    return _with_every_keyword(config, public_types((Description,)))


def _with_every_keyword(config: Config, kinds: Mapping[str, type[Description]]) -> Config:
    """In all its parts. The default of any other keyword that came later is what the code did without it."""

    def completed(value: object) -> object:
        if isinstance(value, list):
            return [completed(item) for item in value]
        return _with_every_keyword(value, kinds) if isinstance(value, dict) else value

    config = {key: completed(value) for key, value in config.items()}
    kind = kinds.get(str(config.get("type")))
    for field in config_fields(kind) if kind else ():
        if field.default is not dataclasses.MISSING:
            config.setdefault(field.name, plain(field.default))
    return config


def migrated_manifest(manifest: Config) -> Config:
    """Its `inherited` has two fingerprints for each task: the one in its record, and what that means today."""
    version = manifest["format_version"]
    if version >= FORMAT_VERSION:
        return manifest
    header = dict(manifest["header"])
    if header["kind"] == "batch":
        header["model"] = migrated_model(header["model"], version)
        configs = dict.fromkeys(manifest["pieces"], header["model"])
    else:
        header["models"] = {name: migrated_model(config, version) for name, config in header["models"].items()}
        configs = {task: header["models"][name] for name, tasks in header["origins"].items() for task in tasks}
    of_format_1 = manifest["format_1"]["pieces"] if version == 2 else manifest["pieces"]
    pieces, inherited = {}, {}
    for task, fingerprint in manifest["pieces"].items():
        # The hashes of format 1 cannot be compared with today's, and did not cover the values of functions.
        is_comparable = version == 2 and not (task in of_format_1 and "functions" in configs[task])
        is_comparable &= not _has_mended_priors(configs[task])
        pieces[task] = fingerprint | {"model settings": digest(configs[task])} if is_comparable else _INCOMPARABLE
        inherited[task] = [of_format_1.get(task, fingerprint), pieces[task]]
    return {"header": header, "pieces": pieces, "earlier": [], "kept": {}, "inherited": inherited}


def _has_mended_priors(config: Config) -> bool:
    """No keyword gives the former priors of an average's members, or shrinks a centred intercept towards itself."""
    is_regression = config["type"] in ("TVPRegression", "SVInMean", "TVPVAR")
    return config["type"] == "AutoStructural" or (is_regression and config["standardize"])


def migrated_pieces(
    folder: Path, files: Collection[str], tasks: Iterable[str], inherited: Mapping[str, list[dict[str, str]]]
) -> Iterator[tuple[str, Config]]:
    """The sound outcomes of those tasks that have files to themselves, as every task once had."""
    for task in tasks:
        readable = re.sub(r"[^A-Za-z0-9]+", "_", task).strip("_")[:40]
        stem = f"{readable}-{digest(task)[:10]}"
        if f"{stem}.json" not in files or not (result := _result_in(folder, stem, inherited.get(task))):
            continue
        if "rows" in result["record"] and f"{stem}.nc" not in files:
            continue
        piece = {"fingerprint": result["fingerprint"], "record": result["record"], "stem": stem}
        yield task, piece | {"checksum": result["fit"]}
        if result.get("later_failure"):
            yield task, piece | {"record": {"failure": result["later_failure"]}}


def _result_in(folder: Path, stem: str, inherited: list[dict[str, str]] | None) -> Config | None:
    """While a fit was being replaced, the record described the new one first, and then the old one."""
    try:
        stored = _migrated_record(json.loads((folder / f"{stem}.json").read_bytes()), inherited)
        if stored["checksum"] != digest(stored["results"]):
            return None
        new, old = stored["results"][0], stored["results"][-1]
        is_replaced = new is old or new["fit"] == hashlib.sha256((folder / f"{stem}.nc").read_bytes()).hexdigest()
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        return None
    return new if is_replaced else old


def _migrated_record(stored: Config, inherited: list[dict[str, str]] | None) -> Config:
    """A task's record file, given its entry in the manifest's `inherited`. It raises if the file is not sound."""
    if "format_version" in stored:
        return stored
    if inherited is None or stored["fingerprint"] != inherited[0]:
        raise ValueError("The record is not the manifest's.")
    record = dict(stored["record"])
    if not any(record.keys() >= keys for keys in _RECORD_KEYS):
        raise ValueError("The record is not whole.")
    if "scores" in record:
        record["scores"] = [table | {"pinball": table.get("pinball", math.nan)} for table in record["scores"]]
    results = [{"fingerprint": inherited[1], "record": record, "fit": stored.get("fit")}]
    return {"results": results, "checksum": digest(results)}
