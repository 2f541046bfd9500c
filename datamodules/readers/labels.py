"""What a channel's label says: its electrode, its reference, and whether it is EEG from the scalp."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

_ROWS = "N Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I"
_PLACES = ["z", *(f"{number}{half}" for number in range(1, 11) for half in ("", "h"))]
EARS = ("A1", "A2", "M1", "M2")
_ELECTRODES = {
    **{name.lower(): name for name in (*EARS, *(row + place for row in _ROWS.split() for place in _PLACES))},
    "t3": "T7",
    "t4": "T8",
    "t5": "P7",
    "t6": "P8",
    "cb1": "CB1",
    "cb2": "CB2",
}
# O1 and O2 typed with a zero. On their own these could also be channel numbers: see `disambiguated`.
_MISTYPED = {"01": "O1", "02": "O2"}
RECORDED = "Ref"
_REFERENCES = {
    **dict.fromkeys(("ref", "ref1", "reference", "g2", "org"), RECORDED),
    **dict.fromkeys(("avg", "av", "ave", "average", "ar", "car"), "Avg"),
    **dict.fromkeys(("le", "lm", "a12", "a1a2", "a1+a2", "m1m2", "m1+m2", "aa"), "LE"),
}

_PREFIX = re.compile(r"^(?:eeg[\s._:-]*|raw_)|[ _]value$", re.IGNORECASE)
_NOT_EEG = re.compile(
    r"e[ck]g|eog|emg|(?<![a-z])(?:"
    r"resp[a-z]*|temp[a-z]*|status|trig[a-z]*|dtrig|stim?|stimulus|events?|mark[a-z]*|mk|annotations?|photic|"
    r"s[ap]o2|etco2|hr|pulse|pleth|ppg|gsr|eda|vns|loc|roc|chin|snore|[a-z]*flow|thor[a-z]*|abd[a-z]*|chest|"
    r"acc[a-z]*|gyro[a-z]*|aux|misc|dc|dig|digital|analog|battery|ibi|bursts|suppr|"
    r"time[a-z]*|index|counter|label|class|target|epoch|condition|subject|trial"
    r")(?![a-z])|^(?:ref|gnd|ground|ref_eeg.*|samples?|not used|other)$",
    re.IGNORECASE,
)
# Caps that number their electrodes go beyond the 10-5 names: C11, E128, EEG 001.
_CAP_LABEL = re.compile(r"eeg|(?:[a-h]|ch|sp)\d+$", re.IGNORECASE)
_BOOKKEEPING = re.compile(
    r"[ce]q(?![a-z])|qualit|imped|interpolat|counter|battery|marker|time ?stamp|(?<![a-z])(?:"
    r"id|sync|contact|hsi|rssi|packet|package|frame|valid[a-z]*|"
    r"diagnosis|dx|group|status|state|stage|outcome|category|session|run|patient|participant|age|sex|gender"
    r")(?![a-z])",
    re.IGNORECASE,
)
_DUMMY = re.compile(r"[\W_]*|[-.]+-\d+")


@lru_cache(maxsize=4096)  # Every check of every recording asks about the same few labels.
def parts(label: str) -> tuple[str, str]:
    """Split a label into (electrode, reference). Known names get their standard spelling; others are kept."""
    label = " ".join(label.replace("\u2013", "-").replace("\u2212", "-").split())
    pieces = _pieces(label)
    if len(pieces) == 2 and any(piece.lower() in _ELECTRODES for piece in pieces):
        pieces = [_MISTYPED.get(piece, piece) for piece in pieces]
    if len(pieces) <= 2 and (first := _ELECTRODES.get(pieces[0].lower())):
        if len(pieces) == 1 or not pieces[1]:
            return first, RECORDED
        other = _PREFIX.sub("", pieces[1]).lower()
        second = _ELECTRODES.get(other) or _REFERENCES.get(other)
        if second or "-" in label:
            return first, second or pieces[1]
    left, _, right = (piece.strip() for piece in label.partition("-"))
    if left and right and "-" not in right and left.lower() != "eeg":
        return left, _ELECTRODES.get(right.lower()) or _REFERENCES.get(right.lower(), right)
    return label, RECORDED


def _pieces(label: str) -> list[str]:
    # MNE adds the last number in `T8-P8-1` to distinguish duplicate labels in the files that it writes.
    bare = re.sub(r"-\d$", "", _PREFIX.sub("", label))
    return [piece.strip(" .") for piece in re.split("[-_:/]", bare)]


def as_electrode(label: str) -> str:
    """Correct a mistyped O1 or O2, so that `01-CS2` becomes `O1-CS2`. Other labels are returned unchanged."""
    first = _pieces(label.strip())[0]
    return label.replace(first, _MISTYPED[first], 1) if first in _MISTYPED else label


def is_numbered(label: str) -> bool:
    return _pieces(label.strip())[0].isdigit()


def disambiguated(labels: Sequence[str]) -> list[str]:
    """Return one file's labels, changed so that each names exactly one channel.

    `01` becomes O1 among electrode names, but stays a number if the file also has `03`. A repeated label is numbered:
    `EEG`, `EEG#2`.
    """
    counts_on = any(_pieces(label.strip())[0] == "03" for label in labels)
    if not counts_on and any(map(is_electrode, labels)):
        labels = [as_electrode(label) for label in labels]
    seen: Counter[str] = Counter()
    names = []
    for label in labels:
        key = "-".join(parts(label)).casefold()
        seen[key] += 1
        names.append(label if seen[key] == 1 or is_dummy(label) else f"{canonical(label)}#{seen[key]}")
    return names


def canonical(name: str) -> str:
    """Return a channel's standard spelling: `EEG FP1-Ref` is `Fp1`, `T3` is `T7`, and `FP1-F7` is `Fp1-F7`."""
    first, second = parts(name)
    is_reference = second in _REFERENCES.values() or (second in EARS and first not in EARS and is_electrode(first))
    return first if is_reference else f"{first}-{second}"


def is_electrode(label: str) -> bool:
    """Whether the label starts with an electrode of the 10-5 system."""
    return parts(label)[0].lower() in _ELECTRODES


def is_dummy(label: str) -> bool:
    return _DUMMY.fullmatch(label.strip()) is not None


def is_cap_label(label: str) -> bool:
    """Whether it is one of the ways in which caps and amplifiers number their channels."""
    return _CAP_LABEL.match(label.strip()) is not None


def look_like_eeg(labels: Sequence[str]) -> list[bool]:
    """Return which channels of one file are EEG, judging only by their labels."""
    possible = [not is_dummy(label) and not _NOT_EEG.search(label) for label in labels]
    certain = [
        maybe and (is_electrode(name.partition("#")[0]) or is_cap_label(name))
        for name, maybe in zip(disambiguated(labels), possible, strict=True)
    ]
    # If most channels are clearly electrodes, a label such as `1` or `EXG5` is a spare input.
    return certain if sum(certain) >= 8 and 2 * sum(certain) > sum(possible) else possible


def on_the_scalp(names: Sequence[str]) -> list[str]:
    """Return the names that look like scalp EEG, from a file's EEG channel names as `disambiguated` gives them."""
    electrodes = {canonical(name).casefold() for name in names if is_electrode(name)}
    possible = [name for name in names if not _BOOKKEEPING.search(name) and not _refers_to_electrode(name, electrodes)]
    on_head = [name for name in possible if not _is_ear_to_ear(name)]
    named = [name for name in on_head if is_electrode(name)]
    numbered = [name for name in on_head if is_electrode(name) or is_cap_label(name) or is_numbered(name)]
    for kind in (named, numbered):
        if 2 * len(kind) > len(on_head):
            return kind
    return on_head or possible


def _refers_to_electrode(name: str, electrodes: set[str]) -> bool:
    """Whether the name repeats an electrode, as `Cz#2` does, or is metadata about one, as `Q_AF3` is."""
    if "#" in name and is_electrode(name.partition("#")[0]):
        return True
    words = re.split(r"[\W_]+", name)
    return not is_electrode(name) and any(canonical(word).casefold() in electrodes for word in words if word)


def _is_ear_to_ear(name: str) -> bool:
    first, second = parts(name)
    return first in EARS and second in EARS
