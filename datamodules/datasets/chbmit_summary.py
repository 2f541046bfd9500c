"""The parser of CHB-MIT's `chbNN-summary.txt` files."""

import re
from dataclasses import dataclass, field

from datamodules.messages import refuse
from datamodules.records import Event

FILE_NAME = re.compile(r"file name ?: ?(.*)", re.IGNORECASE)
COUNT = re.compile(r"number of seizures in file ?: ?(\d{1,6})", re.IGNORECASE)
# The seizure's number is optional, and is ignored because chb09_08 has it wrong.
TIME = re.compile(r"seizure (?:\d+ )?(start|end) time ?: ?(\d{1,9}(?:\.\d+)?)(?: ?seconds)?", re.IGNORECASE)
EDF_NAME = re.compile(r"[\w+-]+\.edf", re.IGNORECASE)


@dataclass(frozen=True)
class Seizure:
    event: Event
    where: str


@dataclass
class _FileEntry:
    file: str
    where: str
    count: int | None = None
    times: list[tuple[str, float, str]] = field(default_factory=list)
    """("start" or "end", seconds, file and line)"""


def parse_summary(text: str, name: str = "summary") -> dict[str, tuple[Seizure, ...]]:
    """Return the seizures of each file that a summary lists. Montages and clock times are not needed, and ignored."""
    entries: list[_FileEntry] = []
    problems = []
    for number, raw in enumerate(text.splitlines(), start=1):
        line, where = " ".join(raw.split()), f"{name}, line {number}"
        if found := FILE_NAME.fullmatch(line):
            entries.append(_FileEntry(found[1], where))
        elif not line.lower().startswith(("seizure", "number of seizures")):
            continue
        elif not entries:
            problems.append(f"{where}: these seizures name no file. Put a `File Name:` line above them.")
        elif (found := COUNT.fullmatch(line)) and entries[-1].count is None:
            entries[-1].count = int(found[1])
        elif found:
            problems.append(f"{where}: this second count names no file. Put a `File Name:` line above it.")
        elif found := TIME.fullmatch(line):
            entries[-1].times.append((found[1].lower(), float(found[2]), where))
        else:
            problems.append(f"{where}: cannot read {line[:60]!r}. Write it like `Seizure Start Time: 2996 seconds`.")

    files: dict[str, tuple[Seizure, ...]] = {}
    for entry in entries:
        if not EDF_NAME.fullmatch(entry.file):
            problems.append(f"{entry.where}: {entry.file[:60]!r} names no EDF file. Write it like chb01_03.edf.")
        elif entry.file in files:
            problems.append(f"{entry.where}: {entry.file} is listed twice. Keep one entry.")
        files[entry.file] = _seizures(entry, problems)
    if not entries:
        problems.append(f"{name}: there is no `File Name:` line. Download the summary again.")
    refuse(problems)
    return files


def _seizures(entry: _FileEntry, problems: list[str]) -> tuple[Seizure, ...]:
    edges = [edge for edge, _, _ in entry.times]
    if entry.count is None or edges != ["start", "end"] * entry.count:
        problems.append(
            f"{entry.where}: {entry.file} gives {'nothing' if entry.count is None else entry.count} as its number of "
            f"seizures, with {edges.count('start')} start and {edges.count('end')} end time(s). "
            "Give the number, then a start and an end for each."
        )
        return ()
    seizures = []
    for (_, start, where), (_, stop, _) in zip(entry.times[::2], entry.times[1::2], strict=True):
        if stop <= start:
            problems.append(f"{where}: the seizure ends ({stop:g} s) before it starts ({start:g} s). Correct it.")
        seizures.append(Seizure(Event(start_seconds=start, stop_seconds=stop, label="seizure"), where))
    return tuple(seizures)
