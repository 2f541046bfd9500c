"""The schema agrees with eegsweep on which specs are valid."""

import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml

from infra.workspace import Workspace
from sweeps.errors import Refused, public_errors
from sweeps.search.planning import check_sweep
from sweeps.spec import yaml_text
from sweeps.spec.loading import load, recipes
from sweeps.spec.schema import SCHEMA
from tests.schemas import errors_in_an_editor, schema_errors
from tests.sweeping import invoke, small_spec

ROOT = Path(__file__).parents[3]
OWN_CODE = """
def same(raw, times=1):
    return raw

def spread(windows, sfreq, power=1):
    return windows.std(axis=-1) ** power
"""
CNN = "features: {kind: raw}\nmodel: "


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schema")
    (folder / "own.py").write_text(OWN_CODE)
    return folder


def spec_with(changes):
    return small_spec(
        **{"features": {"kind": "band_power"}, "search": {"sampler": "tpe"}} | yaml_text.parse(changes, "")
    )


def check(spec, folder):
    (folder / "spec.yaml").write_text(yaml_text.dump(spec))
    with public_errors():
        check_sweep(load(folder / "spec.yaml"), Workspace(folder / "runs"))


def test_it_is_a_valid_schema():
    jsonschema.Draft7Validator.check_schema(json.loads(SCHEMA.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    "path",
    [*recipes().values(), *sorted(ROOT.glob("examples/*/*.yaml"))],
    ids=lambda path: path.parent.name + path.stem,
)
def test_every_recipe_and_example_passes(path):
    assert not schema_errors(yaml.safe_load(path.read_text(encoding="utf-8")))


def test_every_piece_of_a_spec_in_the_manual_passes():
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    blocks = [block for page in pages for block in re.findall(r"```yaml\n(.*?)```", page.read_text("utf-8"), re.DOTALL)]
    pieces = [piece for piece in map(yaml.safe_load, blocks) if isinstance(piece, dict)]
    assert len(pieces) > 15
    for piece in pieces:
        assert not schema_errors(small_spec(**piece)), piece


@pytest.mark.parametrize(
    "changes",
    [
        "name: 2024\ntrain:\ndecision:",
        "model: linear\nfeatures: band_power",
        "model: {kind: {choice: [linear, tangent]}, c: {log: [1e-3, 1]}}\nfeatures: {kind: covariance}",
        "model: {choice: [linear, {kind: forest, trees: {int: [2, 4]}, features: markers, data: {window_seconds: 4}}]}",
        "model: {kind: sklearn.svm:SVC, C: {log: [0.1, 10]}}",
        CNN + "{kind: rect_cnn, depth: 2, kernels: {each: [1x3]}, filters: [2, {int: [2, 3]}], pooling: 2x1, dense: 4}",
        CNN + "{kind: power_net, train: {choice: [{lr: 0.1}, {precision: 32, augment: {noise: {uniform: [0, 1]}}}]}}",
        "features: {bands: {subsets: [theta, Alpha, 13-20, [20, 30], {mu: [8, 13]}], require: theta, min: 1, max: 2}}",
        "features: {bands: {slow: [1, 8], fast: [8, 30]}}",
        "features: {bands: [8, 13]}",
        "features: {kind: markers, groups: hjorth, pool: {choice: [window, recording]}}",
        "features: {kind: own.py:spread, power: {int: [1, 2]}, pool: recording}",
        "data: {steps: {choice: [null, own.py:same, [{kind: own.py:same, times: {int: [1, 2]}}]]}}",
        "data: {channels: {subsets: [Fp1, Fp2]}, notch_hz: 50, passband_hz: [{uniform: [1, 2]}, 40], reject_uv: auto}",
        "data: {labels: {patient: 1, control: 0}, positive: 1, overrule: 'unit, sfreq', unit: uV}",
        "search: {sampler: optuna.samplers:RandomSampler, metric: brier}\nresources: {parallel_folds: true}",
    ],
)
def test_short_forms_dimensions_and_own_kinds_pass(folder, changes):
    check(spec_with(changes), folder)
    assert not schema_errors(spec_with(changes))


@pytest.mark.parametrize(
    "changes",
    [
        "trian: {}",
        "name: [a]",
        "train: {epoch: 3}",
        "train: {epochs: many}",
        "train: {epochs: 2.5}",
        "train: {epochs: {uniform: [1.5, 5]}}",
        "train: {lr: fast}",
        "train: {lr: {choice: [0.1, -1]}}",
        "train: {lr: {choise: [0.1]}}",
        "train: {lr: {choice: []}}",
        "train: {lr: {log: [0.1]}}",
        "train: {lr: {log: [0.1, 1], min: 1}}",
        "train: {weight_decay: {log: [0, 1]}}",
        "train: {augment: {nose: 1}}",
        "train: {callbacks: [{kind: EarlyStopping}]}",
        "model: liner",
        "model: {choice: [linear, {c: 1}]}",
        "model: {kind: linear, trees: 5}",
        "model: {kind: {choice: [linear, forest]}, tres: 5}",
        "model: {kind: linear, data: {resample_hz: 64}}",
        "model: {kind: linear, features: {kind: covariance, shrinkage: 2}}",
        CNN + "{kind: rect_cnn, kernels: {each: [3by3]}}",
        "features: {bands: {subsets: [theta, alfa]}}",
        "features: {kind: raw, bands: [theta]}",
        "features: {kind: markers, groups: [hjort]}",
        "features: {kind: own.py:spread, pool: subject}",
        "model: {kind: linear, features: {shrinkge: 0.1}}",
        "data: {dataset: simulatd}",
        "data: {windows_seconds: 2}",
        "data: {pattern: '*.edf'}",
        "data: {overlap: {choice: [0, 1]}}",
        "data: {resample_hz: {choice: [64]}}",
        "data: {reject_uv: high}",
        "data: {steps: [clean]}",
        "data: {dataset: joined, path: ., sources: [{dataset: simulated, path: a, window_seconds: 2}]}",
        "validation: {folds: {choice: [2, 3]}}",
        "validation: {split: subjects}",
        "search: {sampler: bayes}",
        "search: {metric: auc}",
        "search: {halving: {factr: 2}}",
        "decision: {threshold: 2}",
        "resources: {gpu: 1}",
    ],
)
def test_what_eegsweep_refuses_fails(folder, changes):
    with pytest.raises(Refused):
        check(spec_with(changes), folder)
    assert schema_errors(spec_with(changes))


def test_the_command_restores_the_schema_of_a_moved_spec(tmp_path):
    (tmp_path / SCHEMA.name).write_text("{}")  # An earlier release's, which would accept anything.
    result = invoke("schema", tmp_path)
    (tmp_path / "spec.yaml").write_text(f"{result.stderr.splitlines()[-1]}\n{yaml.safe_dump(small_spec(sed=1))}")
    (error,) = errors_in_an_editor(tmp_path / "spec.yaml")
    assert "'sed' was unexpected" in error
    assert invoke("schema", tmp_path / "spec.yaml").exit_code == 2
