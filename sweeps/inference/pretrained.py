"""A registered model as the starting weights that `train.init_from` names."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch

from datamodules.cohort.cohort import Cohort
from eegsweep_settings import user_files
from infra.errors import InfraError
from infra.tracking import Store
from sweeps.errors import Refused
from sweeps.inference.fetching import fetch_bundle

log = logging.getLogger("eegsweep")
_SUFFIX, _TRAINED_ON = ".registered", "eegsweep.trained_on"
_FILE_SUFFIXES = (".bin", ".ckpt", ".pt", ".pth", ".safetensors")


def pretrained_weights(name: str, cohort: Cohort, store: Store) -> dict[str, str]:
    """The entry of a plan's `code` that makes `name` stand for that model's weights, like a file's."""
    if name.endswith(_FILE_SUFFIXES):
        raise Refused(f"train.init_from: there is no file {name}. Paths are relative to the spec.")
    try:
        _, bundle = fetch_bundle(store, name)
    except (Refused, InfraError) as error:
        raise Refused(f"train.init_from: {name} is neither a file nor a registered model. {error}") from error
    about = bundle.description
    digests = (*about.trained_on, *about.adapted_on)
    if seen := [checked.id for checked in cohort.recordings if checked.digest in digests]:
        raise Refused(
            f"train.init_from: {name} was trained on {len(seen)} of this sweep's recordings, such as {seen[0]}, so "
            "the scores would not hold for new subjects. Use a model that was trained on other subjects."
        )
    if len(about.members) > 1:
        raise Refused(
            f"train.init_from: {name} is an ensemble of {len(about.members)} models. Promote one member with --trial."
        )
    theirs = about.members[0].pipeline.conditioning
    if (theirs.channels, theirs.sfreq) != (cohort.channels, cohort.sfreq):
        log.warning(
            "train.init_from: %s was trained on %s at %g Hz. The weights suit this sweep only if it has the same "
            "rate, and the same channels in the same order. See data.channels and data.resample_hz.",
            *(name, ", ".join(theirs.channels), theirs.sfreq),
        )
    weights = safetensors.torch.load(bundle.weights[0])
    data = safetensors.torch.save(weights, {_TRAINED_ON: json.dumps(digests)})
    return user_files.add(name, "".join(c if c.isalnum() else "-" for c in name) + _SUFFIX, data)


def pretrained_on(train: Mapping[str, Any], code: Mapping[str, str]) -> list[str]:
    """The digests of the recordings that trained a model's starting weights, if a registered model gave them."""
    path = Path(user_files.located(train.get("init_from") or "", code))
    if path.suffix != _SUFFIX:
        return []
    with safetensors.safe_open(path, "pt") as file:
        return list(json.loads(file.metadata()[_TRAINED_ON]))
