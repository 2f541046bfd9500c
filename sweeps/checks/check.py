"""The records that a check and an audit return."""

from sweeps.ledger.ledger import Ledger
from sweeps.record import Record

_NOTE = "audit"
LEVEL = 0.99
"""The confidence level of the audit's tests. It is stricter than 95%, because an audit makes many tests."""


def p_text(p_value: float) -> str:
    """Format a p-value. One that is significant only at the usual 0.05 is shown with the audit's stricter threshold."""
    return f"p = {p_value:.2g}" + f", above the threshold of {1 - LEVEL:.2g}" * (1 - LEVEL <= p_value < 0.05)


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
    def warning(self) -> str:
        """The text that is shown beside an estimate when the check is flagged."""
        return f"Flagged {self.name}: {self.detail}"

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

    @classmethod
    def stored(cls, ledger: Ledger) -> "Audit | None":
        """Return the sweep's latest audit, or None. Audits from the first release have no `members`."""
        note = ledger.note(_NOTE)
        if not note or not note["checks"]:
            return None
        for check in note["checks"]:
            # Up to release 0.2.0, `leakage` was also flagged where the sweep's own split leaks nothing.
            check["flagged"] &= check["name"] != "leakage" or ledger.plan.leaks
        return cls.model_validate({"sweep": ledger.plan.spec.name, "members": [note["trial"]]} | note)

    def store(self, ledger: Ledger) -> None:
        ledger.put_note(_NOTE, self.model_dump())

    @property
    def flagged(self) -> list[Check]:
        return [check for check in self.checks if check.flagged]
