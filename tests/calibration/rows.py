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
    regression: bool = False
    batches: float | None = None
    """The standard deviation of a batch's shift. The `batches` check is measured unless it is None."""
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
    *_with_and_without_effect("20 trials", compared=True, band_effects=True, batches=0.0),
    Row("20 trials", STRONG, compared=True),
    *_with_and_without_effect("100 trials", trials=100, compared=True),
    *_with_and_without_effect("30 people", people=30, compared=True, batches=0.0),
    *_with_and_without_effect("200 people", people=200, compared=True),
    *_with_and_without_effect("10% cases", prevalence=0.1, compared=True),
    *_with_and_without_effect("10% cases of 200", people=200, prevalence=0.1),
    *_with_and_without_effect("4 sessions, 5 trials", sessions=4, trials=5),
    *_with_and_without_effect("tpe", search={"sampler": "tpe"}, compared=True),
    Row("tpe, 100 trials", NONE, trials=100, search={"sampler": "tpe"}),
    *_with_and_without_effect("pruning", search={"prune": True}),
    *_with_and_without_effect("average of 3", search={"ensemble": 3}),
    *_with_and_without_effect("holdout of 25%", validation={"holdout": 0.25}, compared=True),
    *_with_and_without_effect("5 nested folds", validation={"nested": 5}, compared=True),
    *_with_and_without_effect("3 sites", sites=3, validation={"split": "site"}),
    *_with_and_without_effect("10 sites of 20", people=200, sites=10, validation={"split": "site"}),
    *_with_and_without_effect("weak batches", batches=0.25),
    *_with_and_without_effect("batches", batches=0.5),
    *_with_and_without_effect("batches, split by order", batches=0.5, validation={"split": "order"}),
    *_with_and_without_effect("batches, ordered halves", batches=0.5, validation={"split": "order", "folds": 2}),
    *_with_and_without_effect("regression", regression=True, compared=True, batches=0.0),
    Row("regression", STRONG, regression=True, compared=True),
    *_with_and_without_effect("regression, 30 people", people=30, regression=True),
    *_with_and_without_effect("regression, 200 people", people=200, regression=True),
    Row("regression, batches", MODERATE, regression=True, batches=0.5),
    Row("events, fixed threshold", MODERATE, decision={"threshold": 0.95}, **_EVENTS),
    *_with_and_without_effect("events, fitted threshold", **_EVENTS),
]
