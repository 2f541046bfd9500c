"""Format settings, numbers and lists for sentences."""

import math
from collections.abc import Iterable
from typing import Any


def number(value: float | None, form: str = ".3f") -> str:
    return "\N{EN DASH}" if value is None or not math.isfinite(value) else f"{value:{form}}"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def setting(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {setting(one)}" for name, one in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(f"[{setting(one)}]" if isinstance(one, list | tuple) else setting(one) for one in value)
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) < 100 else f"{value:g}"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def listed(items: Iterable[object]) -> str:
    texts = list(map(str, items))
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def upper_first(text: str) -> str:
    return text[:1].upper() + text[1:]
