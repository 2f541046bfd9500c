"""The public interface, described as plain JSON and seen only from outside.

Each of `PARTS` takes a folder unpacked from the first archive. Each release ran these functions to make its snapshot.
"""

import inspect
import json
from functools import reduce
from pathlib import Path

import pytest
import typer
import yaml
from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from typer.testing import CliRunner

import datamodules
import lightning_modules
import sweeps
from datamodules.features import FEATURES
from datamodules.simulation.chbmit import write_chbmit
from lightning_modules.settings import TrainSettings
from sweeps.spec.spec import Spec
from tests.release.archive import mlflow_client, mlflow_runs
from tests.sweeping import invoke, invoke_json

NETWORKS = ["rect_cnn", "square_cnn", "transformer", "eegnet", "stft_cnn", "rcnn", "own.py:Net", "own.py:LightningNet"]
DATASETS = {
    "manifest": {},
    "folder": {"pattern": "{label}/{subject}.edf"},
    "bids": {},
    "joined": {"sources": [{"dataset": "manifest", "path": "a"}, {"dataset": "manifest", "path": "b"}]},
    "simulated": {},
    "adhd_children": {},
    "alzheimer_fsu": {},
    "bci2000_rest": {},
    "chbmit": {},
    "cued_artifacts": {},
}


def python_names(folder):
    packages = (sweeps, datamodules, lightning_modules)
    names = {f"{package.__name__}.{name}": getattr(package, name) for package in packages for name in package.__all__}
    names["write_chbmit"] = write_chbmit
    return {name: _python_object(value) for name, value in names.items()}


def _python_object(value):
    if inspect.isclass(value) and issubclass(value, Exception):
        return {"exception": True}
    if inspect.isclass(value) and issubclass(value, BaseModel):
        return _record(value)
    parameters, required = {}, []
    for position, (name, parameter) in enumerate(inspect.signature(value).parameters.items()):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            parameters[parameter.kind.description] = {}
            continue
        parameters[name] = {"by_keyword": parameter.kind != parameter.POSITIONAL_ONLY}
        if parameter.kind != parameter.KEYWORD_ONLY:
            parameters[name]["position"] = position
        if parameter.default is parameter.empty:
            required.append(name)
        else:
            parameters[name]["default"] = parameter.default
    return {"parameters": parameters, "required": required}


def _record(record):
    required = [name for name, field in record.model_fields.items() if field.is_required()]
    defaults = record.model_construct().model_dump(mode="json")
    return {"fields": _names(record.model_fields), "defaults": defaults, "required": required}


def settings_of_parts(folder):
    """The keys of each model's, dataset's and feature's section of a spec, with their defaults."""
    classes = [getattr(package, name) for package in (datamodules, lightning_modules) for name in package.__all__]
    settings = {one.__name__: one.Settings for one in classes if hasattr(one, "Settings")} | FEATURES
    return {name: _keys(one) for name, one in (settings | {"train": TrainSettings, "spec": Spec}).items()}


def _keys(settings):
    def default(field):
        value = field.get_default(call_default_factory=True)
        return _keys(type(value)) if isinstance(value, BaseModel) else to_jsonable_python(value)

    fields = settings.model_fields.items()
    required = [name for name, field in fields if field.is_required()]
    return {"keys": {name: {} if name in required else default(field) for name, field in fields}, "required": required}


def commands(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CliRunner, "invoke", lambda runner, app, *arguments, **options: app)
        app = invoke()
    return _command(typer.main.get_command(app))


def _command(command):
    parameters, required, position = {}, [], 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            position += 1
            names = [f"argument {position}"]
            described = {"takes_many": parameter.nargs == -1}
        else:
            names = parameter.opts
            described = {"is_flag": parameter.is_flag, "repeats": parameter.multiple, "default": parameter.default}
        parameters |= dict.fromkeys(names, described)
        if parameter.required:
            required.append(names[0])
    below = {name: _command(one) for name, one in getattr(command, "commands", {}).items() if not one.hidden}
    return {"parameters": parameters, "required": required, "commands": below}


def listed_names(folder):
    kinds = ("recipes", "models", "features", "datasets")
    return {kind: _names(entry["name"] for entry in invoke_json("list", kind)) for kind in kinds}


def dataset_settings(folder):
    """A sweep builds its dataset before it finds the path to be wrong, and the dataset shows its settings."""
    built, described = [], {}
    construct = datamodules.EEGDataModule.__init__

    def remember(self, *arguments, **keywords):
        built.append(self)
        construct(self, *arguments, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(datamodules.EEGDataModule, "__init__", remember)
        for name, required in DATASETS.items():
            built.clear()
            data = {"dataset": name, "path": str(folder / "own.py" / "nothing"), **required}
            with pytest.raises(sweeps.Refused):
                sweeps.run({"name": "nothing", "data": data, "model": "linear"}, workspace=folder / "workspace")
            described[name] = built[0].settings.model_dump(mode="json", exclude={"path", "sources"})
    return described


def sweeps_at_their_defaults(folder):
    """Trains every model and feature. MLflow then shows each setting's default, and each trial's key."""
    one_epoch = {"epochs": 1}
    models = [{"kind": kind, "train": one_epoch} for kind in NETWORKS]
    models.append({"kind": "eegnet", "features": {"kind": "bands"}, "train": one_epoch})
    models.append({"kind": "forest", "features": {"kind": "covariance"}})
    models += [{"kind": "linear", "features": {"kind": kind}} for kind in ("band_power", "spectrum", "mains")]
    people = {
        "name": "defaults",
        "data": {"dataset": "simulated", "subjects": 4, "seconds": 4, "n_channels": 19},
        "model": {"choice": models},
        "validation": {"folds": 2},
        "search": {"sampler": "grid", "prune": False},
    }
    epochs = {
        "name": "screen-defaults",
        "data": {"dataset": "manifest", "path": "graded/manifest.csv", "task": "screen", "window_seconds": 1},
        "model": {"kind": "perceptron", "train": one_epoch},
    }
    stopping = {
        "name": "stopping-defaults",
        "data": {"dataset": "own.py:Clinic", "path": "clinic"},
        "model": {"kind": "eegnet", "train": {"epochs": 2, "patience": 1}},
        "validation": {"folds": 2},
        "decision": {"threshold": "auto"},
        "search": {"halving": {}},
    }
    described = {spec["name"]: _new_sweep(folder, spec) for spec in (people, epochs, stopping)}
    in_mlflow = {kind: _mlflow_names(folder / "workspace", described, kind) for kind in ("trial", "fold", "summary")}
    return {"sweeps": described, "mlflow": in_mlflow}


def _new_sweep(folder, spec):
    workspace, name = folder / "workspace", spec["name"]
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(spec))
    sweeps.run(folder / f"{name}.yaml", workspace=workspace)
    trials = {}
    for run in mlflow_runs(workspace, name, "trial"):
        settings, tags = dict(run.data.params), run.data.tags
        del settings["data.fingerprint"]  # Simulated samples may differ in their last bit between processors.
        label = f"{settings['model.kind']} on {settings['features.kind']}"
        trials[label] = {"state": tags["eegsweep.state"], "key": tags["eegsweep.key"], "settings": settings}
    (summary,) = mlflow_runs(workspace, name, "summary")
    spec_file = mlflow_client(workspace).download_artifacts(summary.info.run_id, "spec.yaml", str(folder))
    completed = yaml.safe_load(Path(spec_file).read_text(encoding="utf-8"))
    del completed["data"], completed["model"]  # They stand as written.
    return {"spec": completed, "trials": trials}


def _mlflow_names(workspace, sweep_names, kind):
    runs = [run for sweep in sweep_names for run in mlflow_runs(workspace, sweep, kind)]
    files = mlflow_client(workspace).list_artifacts(runs[0].info.run_id)
    return {
        "tags": _names(name for run in runs for name in run.data.tags),
        "params": _names(name for run in runs for name in run.data.params),
        "metrics": _names(name for run in runs for name in run.data.metrics),
        "artifacts": _names(file.path for file in files),
    }


def json_fields(folder):
    """`demo`, `submit` and `job` are left out: they take a whole sweep or a cluster."""
    calls = {
        "inspect": ["inspect", folder / "visits" / "manifest.csv"],
        "init": ["init", folder / "visits" / "manifest.csv", "--output", folder / "starter.yaml"],
        "run --dry-run": ["run", folder / "ensemble.yaml", "--dry-run"],
        "run": ["run", folder / "ensemble.yaml"],
        "results": ["results", "audited"],
        "results of events": ["results", "events"],
        "audit": ["audit", "audited", "--permutations", 1],
        "compare": ["compare", "audited", "ensemble"],
        "promote": ["promote", "audited", "--as", "linear", "--champion", "--force"],
        "rollback": ["rollback", "linear"],
        "predict": ["predict", "linear", folder / "clinic" / "patient" / "s01_v1.edf"],
        "predict in time": ["predict", "rcnn", folder / "events" / "s00.edf", "--threshold", 0],
        "list sweeps": ["list", "sweeps"],
        "list registered": ["list", "registered"],
        "status": ["status", "audited"],
        "evaluate": ["evaluate", "changing-labels", folder / "clinic", "--pattern", "{label}/{subject}_v1.edf"],
        "explain": ["explain", "audited"],
        "clean": ["clean", "--yes"],
    }
    workspace = folder / "workspace"
    described = {name: _fields(invoke_json(*call, "--workspace", workspace)) for name, call in calls.items()}
    described["results --csv"] = _names(_csv_header("results", "audited", "--csv", "--workspace", workspace))
    described["tags of a version"] = _names(mlflow_client(workspace).get_model_version("linear", "2").tags)
    return described


def _csv_header(*arguments):
    return invoke(*arguments).stdout.splitlines()[0].split(",")


def _fields(value):
    """A JSON document's keys without its values. The items of a list are merged."""
    if isinstance(value, dict):
        return {name: _fields(item) for name, item in value.items()}
    return reduce(_merged, map(_fields, value), {}) if isinstance(value, list) else {}


def _merged(first, second):
    return {name: _merged(first.get(name, {}), second.get(name, {})) for name in first | second}


def _names(names):
    return {str(name): {} for name in names}


PARTS = [
    python_names,
    settings_of_parts,
    commands,
    listed_names,
    dataset_settings,
    sweeps_at_their_defaults,
    json_fields,
]


def describe(part, folder):
    return json.loads(json.dumps(part(folder)))
