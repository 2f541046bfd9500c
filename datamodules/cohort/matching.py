"""Match a table's ids to the names of files, folders or subjects.

A name is read as words and whole numbers, so case, separators and zero padding do not matter, and 1 is never 10.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from datamodules.readers import SUFFIXES

Words = tuple[str | int, ...]
Place = tuple[int, int]
"""A number's position: the part of the path, counted from the end, and its index among that part's numbers."""

_NOT_PEOPLE = {
    "ses",
    "sess",
    "session",
    "run",
    "day",
    "visit",
    "part",
    "set",
    "site",
    "trial",
    "block",
    "task",
    "epoch",
}


class Matching(NamedTuple):
    ids: list[Words | None]
    """For each name, the id that it contains, or None."""
    is_ambiguous: bool = False
    """True if another number in the names also matches the ids."""

    @property
    def people(self) -> int:
        return len(set(self.ids) - {None})


def words_of(name: str) -> Words:
    text = unicodedata.normalize("NFKC", name).casefold().strip()
    text = text.removesuffix(max((suffix for suffix in SUFFIXES if text.endswith(suffix)), key=len, default=""))
    # A column of whole numbers with a blank in it is saved as 1.0, 2.0.
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", text)
    return tuple(int(word) if word.isdecimal() else word for word in re.findall(r"\d{1,100}|[^\W\d_]+", text))


def match(ids: Iterable[Words], names: Sequence[Sequence[str]]) -> Matching:
    """Match ids to names, each given as the parts of a path. An id is matched whole, or else by its number alone."""
    known = set(ids) - {()}
    paths = [[words_of(part) for part in name] for name in names]
    lengths = {len(words) for words in known if not _is_number(words)}
    whole = [_held_whole(path, known, lengths) for path in paths]
    by_number = _by_number(known)
    # If P1 is both in the table and among the files, the file C1 is a different subject.
    if not by_number or set(whole) & set(by_number.values()):
        return Matching(whole)
    found = _at_best_place(paths, by_number)
    return found._replace(ids=[first or second for first, second in zip(whole, found.ids, strict=True)])


def words_before(name: Sequence[str], id_words: Words) -> tuple[str, ...]:
    """Return the words of a path that precede the id. They distinguish `H S1` from `MDD S1`."""
    words = [word for part in name for word in words_of(part)]
    end = next((at for at, word in enumerate(words) if word == id_words[-1]), 0)
    return tuple(word for word in words[:end] if isinstance(word, str))


def _is_number(words: Words) -> bool:
    return len(words) == 1 and isinstance(words[0], int)


def _held_whole(path: Sequence[Words], known: set[Words], lengths: set[int]) -> Words | None:
    """Return the longest id found among the path's words, or None if there is no single such id."""
    words = tuple(word for part in path for word in part)
    for length in sorted(lengths, reverse=True):
        found = known & {words[at : at + length] for at in range(len(words) - length + 1)}
        if found:
            return found.pop() if len(found) == 1 else None
    return None


def _by_number(known: set[Words]) -> dict[int, Words]:
    """Return the ids keyed by their numbers, provided that most ids have the same form, such as `sub-N`."""
    forms: dict[Words, dict[int, Words]] = defaultdict(dict)
    for words in known:
        numbers = [word for word in words if isinstance(word, int)]
        if len(numbers) == 1:
            forms[tuple(word for word in words if isinstance(word, str))][numbers[0]] = words
    usual = max(forms.values(), key=len, default={})
    return usual if len(usual) >= 0.75 * len(known) else {}


def _at_best_place(paths: Sequence[Sequence[Words]], by_number: dict[int, Words]) -> Matching:
    """Match by the number position that matches most ids. It is ambiguous if the first matching position disagrees."""
    numbers = [_numbers(path) for path in paths]
    places = Counter(place for own in numbers for place in own)
    # Sort positions in reading order, with those counted from the end of a name last.
    in_order = sorted(places, key=lambda place: (place[1] < 0, place))
    options = [Matching([by_number.get(own.get(place, -1)) for own in numbers]) for place in in_order]
    if not options:
        return Matching([None] * len(paths))
    best = max(options, key=lambda option: (option.people, _matched(option)))
    rivals = [option for option in options if option.people > 1 and _matched(option) >= _matched(best)]
    rivals = [option for option in rivals if option is rivals[0] or option.people == best.people]
    return best._replace(is_ambiguous=any(_disagree(option, best) for option in rivals))


def _numbers(path: Sequence[Words]) -> dict[Place, int]:
    found = {}
    for depth, words in enumerate(path, -len(path)):
        after = zip(("", *words), words, strict=False)
        numbers = [word for before, word in after if isinstance(word, int) and before not in _NOT_PEOPLE]
        for index, number in enumerate(numbers):
            found[depth, index] = found[depth, index - len(numbers)] = number
    return found


def _matched(matching: Matching) -> int:
    return len(matching.ids) - matching.ids.count(None)


def _disagree(one: Matching, other: Matching) -> bool:
    return any(a and b and a != b for a, b in zip(one.ids, other.ids, strict=True))
