"""A configuration: one point of the search space, as validated settings with every default filled in."""

from collections.abc import Mapping
from typing import Any

from datamodules.channels import wanted_name
from datamodules.features import FEATURES, feature_class
from datamodules.features.base import Feature
from datamodules.preparation.cache import key_of
from datamodules.records import Frozen
from datamodules.settings import DataSettings
from eegsweep_settings import choices, user_code
from lightning_modules.settings import ModelSettings, TrainSettings
from lightning_modules.table import MODELS, model_class
from sweeps.errors import Refused, checked, public_errors
from sweeps.spec.searchable import SEARCHABLE_KEYS, WINDOW_KEYS
from sweeps.spec.spec import flatten

_USUAL_FEATURES = {"signal": "raw", "vector": "covariance", "spectrogram": "stft", "grid": "grid", "epoch": "quantized"}


class Config(Frozen):
    """A trial's settings. The sections are plain values, so that results can be read without importing a model."""

    data: dict[str, Any]
    """The window settings, and any preprocessing settings that are specific to this trial."""
    features: dict[str, Any]
    model: dict[str, Any]
    train: dict[str, Any]

    @property
    def key(self) -> str:
        """A hash of the configuration. Different points that resolve to the same settings have the same key."""
        return key_of(self)[:16]

    def feature(self) -> Feature:
        return feature_class(self.features["kind"]).model_validate(self.features)

    @property
    def bands(self) -> list[str]:
        """The frequency bands. A `bands` argument of a user's function could mean anything, so it is ignored."""
        return [] if user_code.is_reference(self.features["kind"]) else list(self.features.get("bands") or ())

    @property
    def channels(self) -> tuple[str, ...]:
        """The trial's own channels, in standard spelling. Empty if the trial uses the cohort's channels."""
        own = self.data.get("channels")
        return tuple(dict.fromkeys(map(wanted_name, own))) if isinstance(own, list) else ()

    def data_over(self, shared: DataSettings) -> DataSettings:
        """Return the sweep's data settings, overridden by this trial's."""
        return DataSettings(**shared.model_dump(include=set(DataSettings.model_fields)) | self.data)

    def flat(self) -> dict[str, Any]:
        return flatten(self.model_dump())


def model_settings(values: Mapping[str, Any]) -> ModelSettings:
    kind = values.get("kind")
    if user_code.is_reference(kind):
        from lightning_modules.user import UserSettings

        return checked(UserSettings, values, "model")
    if not isinstance(kind, str) or kind not in MODELS:
        problem = "it is required" if kind is None else f"there is no model {kind}"
        raise Refused(
            f"model.kind: {problem}. {choices(kind, MODELS)} To use your own model, name it as in my_net.py:Net."
        )
    settings: ModelSettings = checked(model_class(kind).Settings, values, "model")
    return settings


def default_depth(kind: str) -> int | None:
    return getattr(model_settings({"kind": kind}), "depth", None) if kind != "None" else None


def configure(sections: Mapping[str, Any], data: DataSettings) -> Config:
    """Validate the sections and return their `Config`. A model may carry its own `features`, `train` and `data`."""
    model = _section(sections["model"], "model")
    own = {name: _section(model.pop(name, {}), f"model.{name}") for name in ("features", "train", "data")}
    if stray := set(own["data"]) - set(SEARCHABLE_KEYS):
        raise Refused(f"model.data.{stray.pop()}: a model may set only {', '.join(SEARCHABLE_KEYS)}. Move it to data.")
    settings = model_settings(model)
    feature = _feature(own["features"] or _section(sections["features"], "features"), settings.kind)
    trial_data = _data(sections["data"] | own["data"], data)
    train = checked(TrainSettings, _section(sections["train"], "train") | own["train"], "train")
    return Config(
        data=trial_data,
        features=feature.model_dump(mode="json"),
        model=settings.model_dump(mode="json"),
        train=train.model_dump(mode="json"),
    )


def _feature(features: dict[str, Any], model_kind: str) -> Feature:
    entry = MODELS.get(model_kind)
    layouts = entry.layouts if entry else tuple(_USUAL_FEATURES)
    usual = "bands" if layouts[0] == "signal" and "bands" in features else _USUAL_FEATURES[layouts[0]]
    kind = features.setdefault("kind", usual)
    with public_errors():
        settings = feature_class(kind)
    fitting = [name for name, feature in FEATURES.items() if feature.layout in layouts]
    if entry and entry.only_features:
        fitting = [entry.only_features]
    if kind not in fitting and not (user_code.is_reference(kind) and settings.layout in layouts):
        raise Refused(f"features.kind: the model {model_kind} cannot take {kind}. It can take: {', '.join(fitting)}.")
    return checked(settings, features, "features")


def _data(own: Mapping[str, Any], shared: DataSettings) -> dict[str, Any]:
    inherited = shared.model_dump(include={"dataset", "path", *WINDOW_KEYS})
    settings = checked(DataSettings, inherited | dict(own), "data")
    if "channels" in own and settings.channels == ():
        raise Refused(
            "data.channels: one of the options is empty. Name at least one channel, or use null for the default "
            "channels."
        )
    if shared.clip_seconds and settings.window_seconds > shared.clip_seconds:
        raise Refused(
            f"data.window_seconds: {settings.window_seconds:g} s is longer than data.clip_seconds. Shorten it."
        )
    return settings.model_dump(mode="json", include={*WINDOW_KEYS, *own})


def _section(value: Any, name: str) -> dict[str, Any]:
    if isinstance(value, str):
        return {"kind": value}
    if not isinstance(value, dict):
        raise Refused(f"{name}: {value} is not valid here. It should be a section of `key: value` lines.")
    return dict(value)
