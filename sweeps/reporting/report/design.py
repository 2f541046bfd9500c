"""Describe a configuration and a search space as a paper would."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from datamodules.cohort.targets import Outputs
from datamodules.features import feature_class
from datamodules.features.bands import parse_band
from datamodules.settings import DataSettings
from lightning_modules.settings import TrainSettings
from lightning_modules.table import MODELS, is_fitted_in_one_pass
from sweeps.spec.config import Config
from sweeps.spec.searchable import SEARCHABLE_KEYS
from sweeps.spec.space import dimension_of
from sweeps.words import count, listed, setting

_DASH = "\N{EN DASH}"
_SETTINGS = {
    "c": "inverse penalty C",
    "dense": "dense units",
    "kernels": "kernels (time \N{MULTIPLICATION SIGN} electrodes)",
    "interpolate": "interpolation of bad electrodes",
    "lr": "learning rate",
    "min_leaf": "smallest leaf",
    "norm": "normalisation",
    "notch_hz": "notch (Hz)",
    "passband_hz": "pass band (Hz)",
    "reject_uv": "rejection limit (µV)",
    "resolution_hz": "resolution (Hz)",
    "window_seconds": "window length (s)",
}
_CLEANING = {
    ("reference", "average"): "an average reference",
    ("reference", "recorded"): "the recorded reference",
    ("reject_uv", "auto"): "rejection of windows in which a channel had over four times its median power",
}
_OPTIMIZERS = {"adam": "Adam", "adamw": "AdamW", "sgd": "stochastic gradient descent with momentum 0.9"}
_BALANCE = {
    "weights": "Classes were weighted equally.",
    "subjects": "Classes, and the subjects within each class, were weighted equally.",
    "undersample": "The largest class was undersampled, and the classes were then weighted equally.",
    "none": "Classes were not weighted.",
}


def predictor(config: Config, outputs: Outputs) -> str:
    """As in `a logistic regression on each channel's log power in alpha (8-12 Hz)`."""
    feature = config.feature()
    text = f"{_model(config.model['kind'], outputs)} on {feature.in_words}"
    if own := _each(feature.model_dump(exclude={"pool", *["bands"] * bool(config.bands)}, exclude_defaults=True)):
        text += f" ({own})"
    if bands := config.bands:
        text += f" in {listed(map(_band, bands))}"
    return f"{text}, averaged over each recording" if feature.pooled else text


def own_data(config: Config, other: Config, shared: DataSettings) -> str:
    """The end of a sentence that says how a configuration's windows and cleaning differ from those of `other`."""
    ours, theirs = (one.data_over(shared).model_dump(include=set(SEARCHABLE_KEYS)) for one in (config, other))
    for own in (ours, theirs):  # A dump leaves these out at their defaults.
        own["steps"], own["interpolate"] = list(map(step_in_words, own.get("steps", ()))), own.get("interpolate", False)
    changes = [_change(key, setting(value)) for key, value in ours.items() if value != theirs[key]]
    return f", with {listed(changes)}" if changes else ""


def _change(key: str, value: str) -> str:
    if key == "window_seconds":
        return f"windows of {value} s"
    return _CLEANING.get((key, value), f"{_name(key)} {value or 'none'}")


def step_in_words(step: dict[str, Any]) -> str:
    arguments = _each(step)
    return str(step["kind"]).rpartition(":")[2] + (f" ({arguments})" if arguments else "")


def model_settings(config: Config) -> str:
    """A sentence, or nothing for a model without settings."""
    given = _each(config.model)
    return f"Its settings were: {given}." if given else ""


def training(config: Config, outputs: Outputs, own_hooks: Collection[str] | None) -> str:
    """`own_hooks` are the training hooks of the user's module. If they are unknown, the text leaves them out."""
    train = TrainSettings(**config.train)
    balance = _BALANCE[train.balance]
    if outputs.task == "regress":
        balance = "Subjects were weighted equally." * (train.balance == "subjects")
    if is_fitted_in_one_pass(config.model["kind"]):
        return balance
    length = count(train.steps, "step") if train.steps else count(train.epochs, "epoch")
    batches = f"{train.batch_fraction:.0%} of the windows" if train.batch_fraction else train.batch_size
    details = [f"learning rate {setting(train.lr)}", f"batches of {batches}"]
    if train.schedule == "cosine":
        details.append("cosine decay")
    if train.weight_decay:
        details.append(f"weight decay {setting(train.weight_decay)}")
    text = f"It was trained with {_OPTIMIZERS[train.optimizer]} ({', '.join(details)}) for {length}"
    if own_hooks is None and config.model["kind"] not in MODELS:
        text, balance = f"It was trained in batches of {batches} for {length}", ""
    if "configure_optimizers" in (own_hooks or ()):
        text = f"It was trained with the optimizer that its own code defines, in batches of {batches}, for {length}"
    if "training_step" in (own_hooks or ()):
        balance = "Its own code defined the loss."
        balance += " The largest class was undersampled." * (train.balance == "undersample")
    if train.patience:
        text += f" at most, stopping after {count(train.patience, 'epoch')} without a lower validation loss"
    if augmentations := train.augment.in_use():
        text += f", on windows augmented by {listed(map(_name, augmentations))}"
    if train.init_from:
        text += f", starting from the weights of {train.init_from}"
    if train.freeze:
        text += f", with {listed(train.freeze)} held fixed"
    return f"{text}. {balance}".strip()


def search_space(sections: Mapping[str, Any], outputs: Outputs) -> Iterator[str]:
    """Sentences about the candidate models with their features, and on what was varied for all of them."""
    if dimension_of(sections["model"]) == "choice":
        each = [_candidate(option, sections["features"], outputs) for option in sections["model"]["choice"]]
        yield f"The candidates were {'; '.join(f'({at}) {text}' for at, text in enumerate(each, 1))}."
        sections = {name: section for name, section in sections.items() if name != "model"}
    if varied := list(dict.fromkeys(_ranges(sections, outputs))):
        yield f"We varied {listed(varied)}."


def _candidate(option: Mapping[str, Any], shared_features: Mapping[str, Any], outputs: Outputs) -> str:
    kind = option["kind"] if isinstance(option.get("kind"), str) else None
    text = _model(kind, outputs) if kind else "a model"
    features = option.get("features", {}).get("kind") or shared_features.get("kind")
    if isinstance(features, str):
        text += f" on {feature_class(features).in_words}"
    varied = list(dict.fromkeys(_ranges(option, outputs, "model")))
    return f"{text}, varying {listed(varied)}" if varied else text


def _ranges(node: Any, outputs: Outputs, name: str = "") -> Iterator[str]:
    """Each dimension below a node of the spec, with the values that it allows."""
    if not isinstance(node, dict):
        return
    kind = dimension_of(node)
    if kind is None:
        for key, value in node.items():
            yield from _ranges(value, outputs, name if key == "kind" else key)
        return
    yield f"the {_name(name)} {_allowed(name, kind, node[kind], outputs)}"
    if kind == "choice":
        for option in node[kind]:
            yield from _ranges(option, outputs, name)


def _allowed(name: str, kind: str, values: list[Any], outputs: Outputs) -> str:
    if kind in ("int", "uniform", "log"):
        scale = " on a logarithmic scale" if kind == "log" else ""
        return f"from {setting(values[0])} to {setting(values[1])}{scale}"
    options = listed(dict.fromkeys(_option(name, kind, value, outputs) for value in values))
    words = {"choice": "between" if len(values) == 2 else "among", "subsets": "over subsets of"}
    return f"{words.get(kind, 'of each block among')} {options}"


def _option(name: str, kind: str, value: Any, outputs: Outputs) -> str:
    if name == "model":
        return _model(str(value.get("kind") if isinstance(value, dict) else value), outputs)
    if name == "features" and isinstance(own := value.get("kind") if isinstance(value, dict) else value, str):
        return feature_class(own).in_words
    if name == "bands" and (kind == "subsets" or isinstance(value, str)):
        with suppress(ValueError):  # A user's function may mean anything by that name.
            return _band(value)
    return f"[{setting(value)}]" if isinstance(value, list | dict) else setting(value)


def _model(kind: str, outputs: Outputs) -> str:
    return MODELS[kind].description(outputs.task) if kind in MODELS else f"a model of our own ({kind})"


def _band(value: Any) -> str:
    band = parse_band(value)
    edges = f"{band.low_hz:g}{_DASH}{band.high_hz:g} Hz"
    return edges if band.name[0].isdigit() else f"{band.name} ({edges})"


def _name(key: str) -> str:
    return _SETTINGS.get(key, key.replace("_", " "))


def _each(settings: Mapping[str, Any]) -> str:
    given = {key: value for key, value in settings.items() if key != "kind" and value not in (None, [], (), {})}
    return "; ".join(f"{_name(key)} {setting(value)}" for key, value in given.items())
