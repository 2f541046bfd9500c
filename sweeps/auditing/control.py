"""The types that describe a control: an audit check that needs training."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from sweeps.checks.check import Check
from sweeps.ledger.plan import Plan
from sweeps.scoring.units import Units
from sweeps.spec.config import Config


@dataclass(frozen=True)
class Audited:
    """The winner's configurations, best first, and the plans to train them on. No plan includes held-out subjects."""

    configs: list[Config]
    plan: Plan
    """The plan with the sweep's own split."""
    by_subject: Plan
    """The same plan or, if its split leaks, a copy that is split by subject."""
    permutations: int
    of_data: Mapping[str, Check]
    """The checks that need no training, by name. A control replaces the check that has its name."""

    @property
    def best_in_words(self) -> str:
        return "the winner" if len(self.configs) == 1 else "the ensemble's best member"


@dataclass(frozen=True)
class Outcome:
    """The out-of-fold predictions of one training."""

    units: Units
    """The predictions at the scored unit, averaged over the training's configurations."""
    windows: Units
    """The first configuration's predictions by window. They cannot be averaged, because windows may differ."""


@dataclass(frozen=True)
class Control:
    trainings: Mapping[str, tuple[Plan, Sequence[Config]]]
    judge: Callable[[Mapping[str, Outcome]], Check]
    """Makes the check from the outcome of each training, keyed as in `trainings`."""

    @classmethod
    def settled(cls, check: Check) -> "Control":
        """Return a control that trains nothing, for a check whose result is already known."""
        return cls({}, lambda _: check)
