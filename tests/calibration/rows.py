"""The kinds of sweep that the study runs."""

from dataclasses import dataclass, field

NONE, MODERATE, STRONG = 0.0, 1.0, 2.0


@dataclass(frozen=True)
class Row:
    name: str
    effect: float
    people: int = 60
    prevalence: float = 0.5
    trials: int = 20
    sessions: int = 1
    sites: int = 0
    events: bool = False
    search: dict = field(default_factory=dict, hash=False)
    validation: dict = field(default_factory=dict, hash=False)
    decision: dict = field(default_factory=dict, hash=False)
    compared: bool = False
    """Whether `compare` is measured too."""
    band_effects: bool = False
    """Whether the intervals of the bands' effects are."""

    @property
    def title(self):
        effect = {NONE: "none", MODERATE: "moderate", STRONG: "strong"}[self.effect]
        return f"{self.name}; {effect}"


def _with_and_without_effect(name, **settings):
    return [Row(name, effect, **settings) for effect in (NONE, MODERATE)]


_EVENTS = {"people": 12, "trials": 1, "events": True}
ROWS = [
    *_with_and_without_effect("1 trial", trials=1, compared=True),
    *_with_and_without_effect("20 trials", compared=True, band_effects=True),
    Row("20 trials", STRONG, compared=True),
    *_with_and_without_effect("100 trials", trials=100, compared=True),
    *_with_and_without_effect("30 people", people=30, compared=True),
    *_with_and_without_effect("200 people", people=200, compared=True),
    *_with_and_without_effect("10% cases", prevalence=0.1, compared=True),
    *_with_and_without_effect("10% cases of 200", people=200, prevalence=0.1),
    *_with_and_without_effect("4 sessions, 5 trials", sessions=4, trials=5),
    *_with_and_without_effect("tpe", search={"sampler": "tpe"}, compared=True),
    *_with_and_without_effect("pruning", search={"prune": True}),
    *_with_and_without_effect("average of 3", search={"ensemble": 3}),
    *_with_and_without_effect("holdout of 25%", validation={"holdout": 0.25}, compared=True),
    *_with_and_without_effect("5 nested folds", validation={"nested": 5}, compared=True),
    *_with_and_without_effect("3 sites", sites=3, validation={"split": "site"}),
    *_with_and_without_effect("10 sites of 20", people=200, sites=10, validation={"split": "site"}),
    Row("events, fixed threshold", MODERATE, decision={"threshold": 0.95}, **_EVENTS),
    *_with_and_without_effect("events, fitted threshold", **_EVENTS),
]
