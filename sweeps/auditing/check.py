"""What an audit reports, and what a control that needs training consists of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from sweeps.ledger.plan import Plan
from sweeps.record import Record
from sweeps.scoring.units import Units
from sweeps.spec.config import Config

LEVEL = 0.99
"""An audit makes several tests, so each is stricter than usual."""


class Check(Record):
    name: str
    flagged: bool
    detail: str
    values: dict[str, float] = {}  # noqa: RUF012
    checked: bool = True
    """False where the data does not allow the check. It is then neither flagged nor clear."""

    @classmethod
    def impossible(cls, name: str, why: str) -> "Check":
        return cls(name=name, flagged=False, checked=False, detail=f"Not checked: {why}")

    @property
    def state(self) -> str:
        if not self.checked:
            return "not checked"
        return "flagged" if self.flagged else "clear"


class Audit(Record):
    sweep: str
    trial: int
    members: list[int]
    """The trials that the winner averaged, with `trial` the best of them."""
    checks: list[Check]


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
