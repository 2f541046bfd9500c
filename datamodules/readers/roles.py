"""Recognise what a column holds from its name. Each list has the most likely name first."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_PEOPLE = ("subject", "participant", "patient", "person", "subj", "sub", "child", "user", "volunteer", "case")
_NUMBERED = ("id", "", "code", "number", "no", "num", "nr", "name")

SUBJECT = (
    *(word + ending for word in _PEOPLE for ending in _NUMBERED),
    "id",
    "pid",
    "sid",
    "name",
    "subjectidentifier",
)
FILE = ("file", "filename", "filepath", "path", "recording", "record", "recordid", "recordingid")
# The UCI alcoholism set has its subjects under `name`, and its classes under `subject identifier`.
LABEL = (
    *("group", "diagnosis", "dx", "label", "class", "condition", "pathology", "status", "type", "cohort"),
    *("target", "category", "outcome", "disorder", "subjectidentifier"),
)
TRAIT = ("age", "sex", "gender", "hand", "handedness", "weight", "height", "site", "species")
AGE = ("age", "ageyears", "ageinyears", "ageatrecording", "ageateeg", "agemonths")
SEX = ("sex", "gender", "biologicalsex", "sexatbirth")
_VISITS = ("", "recording", "eeg", "acquisition", "acq", "measurement", "meas", "session", "visit", "exam", "test")
DATE = (*(word + ending for word in _VISITS for ending in ("date", "datetime")), "acqtime", "recorded", "recordedat")
TRIAL = tuple(word + ending for word in ("trial", "epoch", "segment", "run", "session") for ending in _NUMBERED)
CHANNEL = ("sensorposition", "electrode", "electrodename", "channelname", "chname", "channel", "sensor", "chan", "ch")
VALUE = ("sensorvalue", "value", "amplitude", "voltage", "microvolts", "uv", "signal", "eeg")
SAMPLE = tuple("sample" + ending for ending in (*_NUMBERED, "index", "idx"))


def plain(name: str) -> str:
    """Normalise a column name, so that `Subject ID`, `subject.id` and `subject_id` match.

    Bracketed notes are dropped.
    """
    name = re.sub(r"(?<=.)[(\[].*[)\]]$", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"[\W_]+", "", name).casefold()


def named(columns: Iterable[str], role: Sequence[str]) -> list[str]:
    """The columns that have one of a role's names, the likeliest first."""
    fitting = [column for column in columns if plain(column) in role]
    return sorted(fitting, key=lambda column: role.index(plain(column)))


def spelled(columns: Iterable[str], name: str) -> str | None:
    """The column that the user means by `name`."""
    columns = list(columns)
    if name in columns:
        return name
    return next((column for column in columns if plain(column) == plain(name) != ""), None)
