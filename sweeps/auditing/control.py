"""What a check that needs training consists of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from sweeps.checks.check import Check
from sweeps.ledger.plan import Plan
from sweeps.scoring.units import Units
from sweeps.spec.config import Config


@dataclass(frozen=True)
class Audited:
    """The winner's configurations, the best first, and the plans to train them on. No plan holds a holdout's people."""

    configs: list[Config]
    plan: Plan
    """With the sweep's own split."""
    by_subject: Plan
    """The same, unless that split leaks."""
    permutations: int
    of_data: Mapping[str, Check]
    """The checks that need no training, by name. A control of the same name replaces one."""

    @property
    def best_in_words(self) -> str:
        return "the winner" if len(self.configs) == 1 else "the ensemble's best member"


@dataclass(frozen=True)
class Outcome:
    """The out-of-fold predictions of one training."""

    units: Units
    """Averaged over its configurations."""
    windows: Units
    """Of the first configuration: the others may cut other windows."""


@dataclass(frozen=True)
class Control:
    trainings: Mapping[str, tuple[Plan, Sequence[Config]]]
    judge: Callable[[Mapping[str, Outcome]], Check]
    """Is given the outcome of each training, by the same names."""

    @classmethod
    def settled(cls, check: Check) -> "Control":
        """For a check whose answer is known without training."""
        return cls({}, lambda _: check)
