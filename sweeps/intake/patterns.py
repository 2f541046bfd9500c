"""Infer which part of a path names the subject, and which the label."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

from datamodules.datasets.paths import compile_pattern
from datamodules.readers import SUFFIXES

Column = tuple[str, ...]
"""The values that one folder level, or one word of the file name, takes across all the paths."""

_MOST_LABELS, _MOST_PREFIXES = 8, 2
_NOT_SUBJECT_OR_LABEL = re.compile(
    r"(ses|sess|session|run|day|visit|part|set|site|fold|batch|trial|block|rec|task)[ _-]?\d+|(ses|run|task|site)-.+"
    r"|train(ing)?|test(ing)?|val(id|idation)?|dev|eval|(19|20)\d\d-?[01]\d-?[0-3]\d",
    re.IGNORECASE,
)
_NUMBERED_LABEL = re.compile(r"(group|class|label|grade|stage|type|cond|condition)[ _-]?\d+", re.IGNORECASE)


class Pattern(NamedTuple):
    text: str
    labelled: bool


def infer_pattern(paths: Sequence[PurePath], *, with_label: bool = True) -> Pattern | None:
    """Infer a pattern from paths relative to the data folder. Returns None if they do not identify the subjects."""
    nested = [path for path in paths if len(path.parts) > 1]
    paths = nested if 2 * len(nested) > len(paths) else paths
    prefixes = _stray_prefixes([_stem(path) for path in paths])
    tidy = [path.with_name(path.name.removeprefix(prefix)) for path, prefix in zip(paths, prefixes, strict=True)]
    pattern = _infer_for_tidy(tidy, with_label)
    strays = sorted(set(prefixes) - {""})
    if pattern is None or not strays:
        return pattern
    folders, slash, name = pattern.text.rpartition("/")
    optional_parts = [f"{{?*{strays[0][-1]}}}"]
    if len(strays) <= _MOST_PREFIXES:
        optional_parts.append("".join(f"{{?{stray}}}" for stray in strays))
    for optional in optional_parts:
        text = folders + slash + optional + name
        if _fields(text, paths) == _fields(pattern.text, tidy):
            return pattern._replace(text=text)
    return None


def _infer_for_tidy(paths: Sequence[PurePath], with_label: bool) -> Pattern | None:
    depths = {len(path.parts) - 1 for path in paths}
    folders: list[Column] = list(zip(*(path.parts[:-1] for path in paths), strict=False))
    endings, stems = [_ending(path) for path in paths], [_stem(path) for path in paths]
    separator = next((mark for mark in "_ -" if all(mark in stem for stem in stems)), "/")
    words = [stem.split(None if separator == " " else separator) for stem in stems]
    columns: list[Column] = [*folders, *zip(*words, strict=False)]

    label = _label_column(columns, len(folders)) if with_label else None
    subject = _subject_column(columns, label)
    if subject is None or len(set(map(bool, endings))) > 1:
        return None
    fields = [_literal(column) for column in columns]
    fields[subject] = "{subject}"
    if label is not None:
        fields[label] = "{label}"
    name, ragged = fields[len(folders) :], len(set(map(len, words))) > 1
    if subject == len(columns) - 1 and "{label}" not in name and not ragged:
        # Names such as sub-01 and adhd_01 are subject ids as a whole, unless a date or session precedes the number.
        before = columns[len(folders) : subject]
        if all(len(set(column)) == 1 or (label is not None and _same(column, columns[label])) for column in before):
            name = ["{subject}"]
    elif ragged and subject == len(columns) - 1 and _has_repeats(columns[subject]):
        return None
    # s1.edf and s1_b.edf belong to one subject. Treating them as two would leak that subject across folds.
    has_tails = name == ["{subject}"] and separator == "/" and _has_repeats(_first_words(stems), within=stems)
    if has_tails:
        marks = sorted({stem[len(first) :][:1] for stem, first in zip(stems, _first_words(stems), strict=True)} - {""})
        name = ["{subject}" + "".join(f"{{?{mark}*}}" for mark in marks[:2])]
    while len(name) > 1 and not name[-2].startswith("{") and not name[-1].startswith("{"):
        name[-2:] = ["*"]
    if ragged and not name[-1].startswith("{"):
        name[-1] = "*"
    levels = fields[: len(folders)]
    if len(depths) > 1:
        levels.append("**")
    levels.append(separator.join(name) + (endings[0] if len(set(endings)) == 1 else ".*"))
    text = "/".join(levels)
    if has_tails and tuple(found.get("subject") for found in _fields(text, paths)) != _first_words(stems):
        return None
    return Pattern(text, label is not None)


def _ending(path: PurePath) -> str:
    return next((suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix)), "")


def _stem(path: PurePath) -> str:
    return path.name[: len(path.name) - len(_ending(path))]


def _fields(pattern: str, paths: Sequence[PurePath]) -> list[dict[str, str]]:
    expression = compile_pattern(pattern)
    found = (expression.fullmatch(path.as_posix()) for path in paths)
    return [match.groupdict() if match else {} for match in found]


def _stray_prefixes(stems: Sequence[str]) -> list[str]:
    """Return each name's extra prefix, such as a download number, compared with the form that most names have."""
    words = [list(re.finditer(r"[^ _-]+", stem)) for stem in stems]
    count, names = Counter(map(len, words)).most_common(1)[0]
    if 3 * names < 2 * len(stems) or count == 0:
        return [""] * len(stems)

    def form(word: re.Match[str]) -> str:
        return re.sub(r"\d+", "0", word[0].casefold())

    usual = {form(own[0]) for own in words if len(own) == count}
    prefixes = []
    for stem, own in zip(stems, words, strict=True):
        is_stray = len(own) > count and form(own[0]) not in usual and form(own[-count]) in usual
        prefix = stem[: own[-count].start()] if is_stray else ""
        # A short number may be the subject's id, as in 510-1W.
        prefixes.append("" if re.search(r"(?<!\d)\d{1,4}(?!\d)", prefix) else prefix)
    return prefixes


def _label_column(columns: Sequence[Column], folders: int) -> int | None:
    def fits(at: int) -> bool:
        values = set(columns[at])
        worded = all(not _has_digit(value) or _NUMBERED_LABEL.fullmatch(value) for value in values)
        coded = at < folders and values in ({"0", "1"}, {"0", "1", "2"})
        return len(values) <= _MOST_LABELS and (worded or coded) and _subject_column(columns, at) is not None

    fitting = [at for at, column in enumerate(columns) if _is_informative(column) and fits(at)]
    if any(_is_informative(column) and _numbered(column) for column in columns):
        return next(iter(fitting), None)
    # If subjects have names rather than numbers, the label is the column with the fewest distinct values.
    return min(fitting, key=lambda at: len(set(columns[at])), default=None)


def _subject_column(columns: Sequence[Column], label: int | None) -> int | None:
    labels = columns[label] if label is not None else ("",) * len(columns[0])
    free = [
        at for at, column in enumerate(columns) if at != label and _is_informative(column) and not _same(column, labels)
    ]
    number = next((at for at in free if _numbered(columns[at])), None)
    if number is None:
        return max(free, key=lambda at: len(set(columns[at])), default=None)
    for at in free[: free.index(number)]:
        # In alice_1 and bob_1, the name is the subject and the number counts that subject's recordings.
        own = len(set(zip(labels, columns[at], strict=True))) == len(set(columns[at]))
        numbers = list(zip(labels, columns[number], strict=True))
        if own and len(set(zip(columns[at], numbers, strict=True))) > len(set(numbers)):
            return at
    return number


def _is_informative(column: Column) -> bool:
    """Whether the column varies, other than by session, date or an existing train/test split."""
    values = set(column)
    return len(values) > 1 and all(values) and not all(map(_NOT_SUBJECT_OR_LABEL.fullmatch, values))


def _same(a: Column, b: Column) -> bool:
    return len(set(a)) == len(set(b)) == len(set(zip(a, b, strict=True)))


def _has_digit(value: str) -> bool:
    return any(map(str.isdigit, value))


def _numbered(column: Column) -> bool:
    return all(map(_has_digit, column))


def _first_words(stems: Sequence[str]) -> Column:
    """Return each name, cut after the first number that a separator follows."""
    return tuple(re.sub(r"(?<=\d)[_ -].*", "", stem) for stem in stems)


def _has_repeats(column: Column, within: Sequence[str] | None = None) -> bool:
    return len(set(column)) < len(column if within is None else set(within))


def _literal(column: Column) -> str:
    return column[0] if len(set(column)) == 1 and not re.search(r"[{}*?\\]", column[0]) else "*"
