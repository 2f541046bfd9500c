"""A trial's settings as MLflow parameters that its tables and charts can show.

MLflow's charts have three limits. Compare cuts a label at ten characters, and shifts an axis's labels where two then
match. Parallel coordinates drop a line whose value is the thirty-first on an axis, or is a word among numbers.
"""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from datamodules.features.bands import parse_band
from sweeps.ledger.ledger import Trial
from sweeps.words import listed, upper_first

BANDS = "features.bands"
_FIRST = ("model.kind", "features.kind", BANDS, "model.kernels", "model.depth")
_LABEL_LENGTH = 10
_NAME_LENGTH = 60
_LETTERS = {
    "delta": "δ",
    "theta": "θ",
    "alpha": "\N{GREEK SMALL LETTER ALPHA}",
    "beta": "β",
    "gamma": "\N{GREEK SMALL LETTER GAMMA}",
}


@dataclass
class _Column:
    """The values that one searched setting has taken."""

    labels: dict[str, str] = field(default_factory=dict)
    """For each value, a short and unique label that cannot be read as a number."""
    longest_list: int = 0

    def add(self, value: Any, label: str) -> None:
        if isinstance(value, list):
            self.longest_list = max(self.longest_list, len(value))
        if text(value) in self.labels:
            return
        if _is_number(label):
            label = f"={label}"
        if len(label) > _LABEL_LENGTH or "#" in label or label in self.labels.values():
            # Trials are added in order, so a value keeps its number for ever.
            number = f"#{len(self.labels) + 1}"
            label = label[: _LABEL_LENGTH - len(number)] + number
        self.labels[text(value)] = label

    @property
    def needs_labels(self) -> bool:
        words = [value for value in self.labels if not _is_number(value)]
        if not words:
            return False
        return len(words) < len(self.labels) or any(len(word) > _LABEL_LENGTH for word in words)


class Settings:
    """What a sweep has searched so far. Add its trials in the order of their numbers."""

    def __init__(self) -> None:
        self._columns: dict[str, _Column] = {}
        self._blocks: dict[str, _Column] = {}
        """Each position of a searched list, as in `model.kernels.2`."""
        self._bands: set[str] = set()
        self._searched: dict[int, dict[str, str]] = {}
        """For each trial, its value of each setting that was searched."""

    def add(self, trial: Trial) -> bool:
        """Returns whether earlier trials now need further parameters."""
        if trial.number in self._searched:
            return False
        before, flat = self._layout(), trial.config.flat()
        self._searched[trial.number] = {name: _without_repeats(flat[name]) for name in _searched(trial, flat)}
        self._bands.update(trial.config.bands)
        for name in self._searched[trial.number]:
            value, is_bands = flat[name], name == BANDS and trial.config.bands
            label = "+".join(_LETTERS.get(band, band) for band in value) if is_bands else text(value)
            self._columns.setdefault(name, _Column()).add(value, label)
            if isinstance(value, list) and name != BANDS:
                for place, item in enumerate(value, start=1):
                    self._blocks.setdefault(f"{name}.{place}", _Column()).add(item, text(item))
        return self._layout() != before

    @property
    def searched(self) -> list[str]:
        """The usual questions first, and then the settings that the most trials have."""
        having = Counter(name for names in self._searched.values() for name in names)
        return sorted(self._columns, key=lambda name: ((*_FIRST, name).index(name), -having[name]))

    def params(self, trial: Trial) -> dict[str, str]:
        """Every setting, and the forms of the searched ones that charts can draw."""
        flat = trial.config.flat()
        params = {name: text(value) for name, value in flat.items()}
        if trial.config.bands:
            params |= {switch: str(int(band in flat[BANDS])) for band, switch in self._switches().items()}
        for name in self._searched[trial.number]:
            column = self._columns[name]
            if name == BANDS or column.needs_labels:
                params[f"short.{name}"] = column.labels[text(flat[name])]
            params |= self._by_block(name, flat[name])
        return params

    def summary(self, trial: Trial) -> str:
        """The trial's searched values in a few words, as in `beta+gamma depth=2`."""
        flat, words = trial.config.flat(), []
        for name in self._searched[trial.number]:
            value = flat[name]
            if name == BANDS and trial.config.bands:
                words.append("+".join(value))
            elif name.endswith(".kind"):
                words.append(text(value))
            else:
                shown = f"{value:.3g}" if isinstance(value, float) else text(value)
                words.append(f"{name.rpartition('.')[2]}={shown}")
        line = " ".join(words)
        return line if len(line) <= _NAME_LENGTH else line[: _NAME_LENGTH - 1] + "…"

    def charts(self) -> dict[str, list[str]]:
        """The parameters to draw, by the title of each chart.

        A chart leaves out the trials that lack one of its axes, so the first chart has only the settings that all
        trials share. If groups of trials have different settings, as with a choice of models, each group gets a chart
        of the settings that vary within it.
        """
        groups = defaultdict(list)
        for values in self._searched.values():
            groups[tuple(values), values.get("model.kind")].append(values)
        shared = [name for name in self._columns if all(name in names for names, _ in groups)]
        charts = {"All trials": shared}
        for (names, kind), trials in sorted(groups.items(), key=lambda group: -len(group[1])):
            varied = [name for name in names if len({values[name] for values in trials}) > 1]
            if not set(varied) <= set(shared):
                title = upper_first(listed(name.partition(".")[2] for name in varied))
                is_its_own = kind and any(name.startswith("model.") for name in varied)
                charts.setdefault(f"{title} of {kind}" if is_its_own else title, varied)
        axes = {title: [axis for name in names for axis in self._axes_of(name)] for title, names in charts.items()}
        return {title: own for title, own in axes.items() if own}

    def _axes_of(self, name: str) -> list[str]:
        column = self._columns[name]
        if name == BANDS:
            return list(self._switches().values()) or [f"short.{name}"]
        if column.longest_list > 1:
            return [f"{name}.{place}" for place in range(1, column.longest_list + 1)]
        return [f"short.{name}" if column.needs_labels else name]

    def _by_block(self, name: str, value: Any) -> dict[str, str]:
        """A parameter for each position of a list. Short lists are padded with 0, or with a dash if they hold words."""
        places = self._columns[name].longest_list
        if name == BANDS or places < 2:
            return {}
        items = value if isinstance(value, list) else [value]
        numeric = all(_is_number(text(item)) for item in items)
        params = {}
        for place in range(1, places + 1):
            block = f"{name}.{place}"
            if place > len(items):
                params[block] = "0" if numeric else "-"
            elif numeric:
                params[block] = text(items[place - 1])
            else:
                item = text(items[place - 1])
                params[block] = self._blocks[block].labels.get(item, item)
        return params

    def _switches(self) -> dict[str, str]:
        """Each band's parameter, from the slowest band. Bands with the same name get their edges added."""
        bands = sorted((parse_band(spelled), spelled) for spelled in self._bands)
        uses = Counter(band.name for band, _ in bands)
        switches = {}
        for band, spelled in bands:
            edges = "" if uses[band.name] == 1 else f" {band.low_hz:g}-{band.high_hz:g}"
            switches[spelled] = f"band.{band.name}{edges}"
        return switches

    def _layout(self) -> tuple[object, ...]:
        columns = {name: (column.needs_labels, column.longest_list) for name, column in self._columns.items()}
        return columns, len(self._bands)


def text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return ",".join(map(text, value))
    return json.dumps(value)


def _without_repeats(value: Any) -> str:
    """A setting that is the same in every block does not vary merely because the depth does."""
    return ",".join(dict.fromkeys(map(text, value))) if isinstance(value, list) else text(value)


def _searched(trial: Trial, flat: dict[str, Any]) -> list[str]:
    """The settings that were searched: the kinds first, then the bands, then the rest."""
    names = []
    for dimension in trial.params:
        name = f"{dimension}.kind" if f"{dimension}.kind" in flat else dimension
        while name and name not in flat:  # A dimension may be inside a list, as in `model.filters.0`.
            name = name.rpartition(".")[0]
        if name and name not in names:
            names.append(name)
    return sorted(names, key=lambda name: (not name.endswith(".kind"), name != BANDS))


def _is_number(value: str) -> bool:
    try:
        float(value)
    except ValueError:
        return False
    return True
