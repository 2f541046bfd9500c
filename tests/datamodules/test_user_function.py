import shutil

import pytest

from datamodules.errors import DataError
from datamodules.preparation.cache import key_of
from datamodules.user_function import UserFunction
from eegsweep_settings import user_code

FILES = {
    "own.py": """\
import lab.scales
from helper import offset

def scale(x, sfreq, gain=1, channel_names=None):
    from late import one
    return gain * lab.scales.factor * x * one + offset, channel_names

def broken(x):
    return lab.scales.divide(x, 0)
""",
    "helper.py": "offset = 1\n",
    "late.py": "one = 1\n",
    "lab/__init__.py": "",
    "lab/signal.py": "factor = 10\n",
    "lab/scales.py": "import signal, numpy\nfrom .signal import factor\nsignal.SIGINT\ndivide = lambda a, b: a / b\n",
    "unrelated.py": "raise SystemExit\n",
}


class Step(UserFunction):
    section = "data.steps"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / "code" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "code" / name).write_text(text)
    monkeypatch.chdir(tmp_path / "code")
    return tmp_path / "code"


def test_a_stored_function_runs_with_its_neighbours_once_the_files_are_gone(folder, monkeypatch):
    stored = Step(kind="own.py:scale", gain=2).with_code(None).model_dump_json()
    sources = user_code.collect("own.py:scale", folder)
    assert set(sources) == set(FILES) - {"unrelated.py"}
    assert user_code.distributions_for(["own.py:scale"], sources) == {"numpy"}
    monkeypatch.chdir(folder.parent)
    assert Step(kind=f"{folder}/own.py:scale", gain=2).with_code(None).model_dump_json() == stored
    shutil.rmtree(folder)
    assert Step.model_validate_json(stored).call(3, 100.0, channel_names=("Cz",), unasked=0) == (61, ("Cz",))


def test_its_key_follows_its_own_code_and_settings_alone(folder):
    step = Step(kind="own.py:scale")
    assert step.model_dump() == {"kind": "own.py:scale"}
    before = step.with_code(None)
    assert key_of(step.with_code(FILES)) == key_of(before) != key_of(Step(kind=step.kind, gain=2).with_code(None))
    after = step.with_code(FILES | {"helper.py": "offset = 2\n"})
    assert key_of(after) != key_of(before)
    assert (before.call(0, 1)[0], after.call(0, 1)[0], before.call(0, 1)[0]) == (1, 2, 1)


def test_an_installed_function_is_hashed_and_not_copied(folder):
    step = Step(kind="json:dumps", indent=0).with_code({})
    assert (step.code_files, len(step.code_digest), step.call([1])) == ((), 32, "[\n1\n]")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "own.py:broken"}, r"failed: lab/scales.py, line 4, in <lambda>: ZeroDivisionError"),
        ({"kind": "own.py:broken", "y": 1}, r"has no argument y"),
        ({"kind": "own.py:scale"}, r"missing a required argument: 'sfreq'"),
        ({"kind": "own.py:scales"}, r"Did you mean scale\?"),
        ({"kind": "own.py:offset"}, r"Name a function"),
        ({"kind": "absent.py:scale"}, r"there is no file"),
        ({"kind": "absent.module:scale"}, r"cannot be imported \(ModuleNotFoundError"),
    ],
)
def test_an_error_names_the_setting_and_the_users_own_line(settings, message, folder):
    with pytest.raises(DataError, match=f"^data.steps: .*{message}"):
        Step(**settings).with_code(None).call(1)
