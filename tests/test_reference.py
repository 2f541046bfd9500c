"""The generated reference is current, and the code gives it all that it needs."""

import ast
import inspect

import griffe
import pytest
from pydantic import BaseModel

import sweeps
from datamodules.datasets import DATASETS, dataset_class
from datamodules.datasets.joined import JoinedSource
from datamodules.features import FEATURES
from datamodules.features.user import UserFeature
from lightning_modules.settings import TrainSettings
from lightning_modules.table import MODELS, model_class
from sweeps.spec.spec import Spec
from tools.reference import COMMAND, generated
from tools.reference.commands import all_commands
from tools.reference.markdown import sections_of
from tools.reference.python import public_names
from tools.reference.settings import classes_in, settings_of


def section(value, kind):
    return next((one.value for one in sections_of(value) if type(one) is kind), None)


def example_of(value):
    return section(value, griffe.DocstringSectionAdmonition).description


def test_the_generated_files_are_current():
    stale = [path.name for path, text in generated().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, f"The code has changed. Run `{COMMAND}` and commit the result."


def test_every_setting_has_a_description():
    waiting = [Spec, TrainSettings, UserFeature, JoinedSource, *FEATURES.values()]
    waiting += [dataset_class(name).Settings for name in DATASETS] + [model_class(kind).Settings for kind in MODELS]
    waiting += [value for value in public_names().values() if inspect.isclass(value) and issubclass(value, BaseModel)]
    missing = set()
    while waiting:
        model = waiting.pop()
        missing |= {f"{model.__name__}.{name}" for name, one in settings_of(model).items() if not one.description}
        waiting += [inner for field in model.model_fields.values() for inner in classes_in(field.annotation)]
    assert not missing, "Write a docstring under each of these fields."


def test_every_command_and_option_has_help():
    for name, command in all_commands():
        assert command.help, name
        assert all(parameter.help for parameter in command.params), name


@pytest.mark.parametrize("name", [name for name, value in public_names().items() if inspect.isfunction(value)])
def test_a_function_documents_its_parameters_and_result(name):
    function = public_names()[name]
    documented = [parameter.name.lstrip("*") for parameter in section(function, griffe.DocstringSectionParameters)]
    assert documented == list(inspect.signature(function).parameters)
    assert section(function, griffe.DocstringSectionReturns)


@pytest.mark.parametrize("name", [name for name in public_names() if name.startswith("sweeps.")])
def test_the_calls_in_an_example_fit_the_signatures(name):
    """Running these examples would take minutes of sweeps."""
    example = example_of(public_names()[name])
    assert name in example
    for call in ast.walk(ast.parse(example)):
        if (
            isinstance(call, ast.Call)
            and ast.unparse(call.func).removesuffix(getattr(call.func, "attr", "")) == "sweeps."
        ):
            keywords = {keyword.arg: keyword for keyword in call.keywords}
            inspect.signature(getattr(sweeps, call.func.attr)).bind(*call.args, **keywords)


def test_the_example_of_every_dataset_and_model_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EEGSWEEP_CACHE", str(tmp_path / "cache"))
    for name, value in public_names().items():
        if inspect.isclass(value) and not name.startswith("sweeps."):
            made = {"__name__": __name__}
            exec(example_of(value), made)
            subclasses = [one for one in made.values() if inspect.isclass(one) and one is not value]
            assert any(isinstance(one, value) for one in made.values()) or issubclass(subclasses[0], value), name
