"""Which of a file's EEG channels become features unless a spec names others."""

import re
from collections.abc import Sequence

from datamodules.readers.labels import EARS, canonical, is_cap_label, is_electrode, is_numbered, parts

_BOOKKEEPING = re.compile(
    r"[ce]q(?![a-z])|qualit|imped|interpolat|counter|battery|marker|time ?stamp|(?<![a-z])(?:"
    r"id|sync|contact|hsi|rssi|packet|package|frame|valid[a-z]*|"
    r"diagnosis|dx|group|status|state|stage|outcome|category|session|run|patient|participant|age|sex|gender"
    r")(?![a-z])",
    re.IGNORECASE,
)


def on_the_scalp(names: Sequence[str]) -> list[str]:
    """Of the names of a file's EEG channels, as `told_apart` gives them, those that look like scalp EEG."""
    electrodes = {canonical(name).casefold() for name in names if is_electrode(name)}
    possible = [name for name in names if not _BOOKKEEPING.search(name) and not _tells_of(name, electrodes)]
    on_head = [name for name in possible if not _is_ear_to_ear(name)]
    named = [name for name in on_head if is_electrode(name)]
    numbered = [name for name in on_head if is_electrode(name) or is_cap_label(name) or is_numbered(name)]
    for kind in (named, numbered):
        if 2 * len(kind) > len(on_head):
            return kind
    return on_head or possible


def _tells_of(name: str, electrodes: set[str]) -> bool:
    """Whether it repeats an electrode, as `Cz#2` does, or says something about one, as `Q_AF3` does."""
    if "#" in name and is_electrode(name.partition("#")[0]):
        return True
    words = re.split(r"[\W_]+", name)
    return not is_electrode(name) and any(canonical(word).casefold() in electrodes for word in words if word)


def _is_ear_to_ear(name: str) -> bool:
    first, second = parts(name)
    return first in EARS and second in EARS
