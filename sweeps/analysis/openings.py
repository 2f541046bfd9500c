"""Count how often the subjects of a holdout have been scored, by any sweep of the workspace.

Each time is called an opening. It is stored with its sweep and also in the workspace, so that deleting or renaming the
sweep does not erase it.
"""

import time
from collections import Counter
from pathlib import Path

from datamodules.cohort.folds import TEST
from datamodules.preparation.cache import key_of
from datamodules.records import Frozen
from infra.files import write_atomic
from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.plan import Plan


class Opening(Frozen):
    id: str
    sweep: str
    signals: frozenset[str]
    """Digests of the scored subjects' files.

    Ids would not work: they can be changed, and different cohorts share them.
    """


def record_opening(ledger: Ledger, workspace: Workspace) -> None:
    """Record that the current winner was scored on the holdout, unless that is already recorded."""
    openings, numbers = ledger.note("openings") or [], [trial.number for trial in Leaderboard(ledger).members()]
    if all(opening["trials"] != numbers for opening in openings):
        ledger.put_note("openings", [*openings, {"trials": numbers, "at": time.time()}])
    if ledger.plan.outer is None:
        for opening in _all_openings(workspace):
            if not (path := _folder(workspace) / f"{opening.id}.json").exists():
                write_atomic(path, opening.model_dump_json())


def openings_of(ledger: Ledger, workspace: Workspace) -> list[str]:
    """Return the name of the sweep for each opening, for the held-out subject who was scored most often."""
    plan = ledger.plan
    if plan.outer is not None or not plan.has_holdout:  # An outer fold is part of a cross-validation.
        return [plan.spec.name for _ in ledger.note("openings") or []]
    openings = _all_openings(workspace)
    by_person = [[one.sweep for one in openings if one.signals & own] for own in _held_out_signals(plan)]
    most: list[str] = max(by_person, key=len, default=[])
    return sorted(most)


def _folder(workspace: Workspace) -> Path:
    return workspace.root / "openings"


def _all_openings(workspace: Workspace) -> list[Opening]:
    found = {}
    for path in _folder(workspace).glob("*.json"):
        try:
            found[path.stem] = Opening.model_validate_json(path.read_bytes())
        except ValueError:
            continue  # The damaged record is also stored with its sweep, unless that was deleted.
    for name in workspace.sweep_names():
        found |= {opening.id: opening for opening in _kept_with(workspace.sweep(name))}
    return list(found.values())


def _kept_with(folder: Path) -> list[Opening]:
    if not (folder / "openings.json").exists():
        return []
    try:
        plan = Ledger.stored_plan(folder)
    except Refused:
        return []
    if plan is None or plan.outer is not None:
        return []
    signals = frozenset[str]().union(*_held_out_signals(plan))
    return [
        Opening(id=key_of(plan.id, opening["trials"])[:16], sweep=plan.spec.name, signals=signals)
        for opening in Ledger(folder, plan, None).note("openings") or []
    ]


def _held_out_signals(plan: Plan) -> list[set[str]]:
    """Return the digests of each held-out person's files. A leaking split holds out a part of every subject."""
    recordings = plan.cohort.recordings
    held_out = set(plan.cohort.subjects if plan.leaks else plan.splitter.subjects("holdout", TEST))
    people_in_file = Counter(digest for digest, _ in {(checked.digest, checked.person) for checked in recordings})
    signals: dict[str, set[str]] = {}
    for checked in recordings:
        if checked.recording.subject in held_out:
            alone = people_in_file[checked.digest] == 1
            signal = checked.digest if alone else key_of(checked.digest, checked.recording.subject)
            signals.setdefault(checked.person, set()).add(signal)
    return list(signals.values())
