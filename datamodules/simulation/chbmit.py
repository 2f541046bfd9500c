"""A simulated database in CHB-MIT's layout, with planted seizures."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import fft

from datamodules.errors import DataError
from datamodules.records import Event
from datamodules.simulation import signals
from datamodules.simulation.edf import write_edf

SFREQ = 256
LABELS = (
    *("FP1-F7", "F7-T7", "T7-P7", "P7-O1", "FP1-F3", "F3-C3", "C3-P3", "P3-O1"),
    *("FP2-F4", "F4-C4", "C4-P4", "P4-O2", "FP2-F8", "F8-T8", "T8-P8", "P8-O2"),
    *("FZ-CZ", "CZ-PZ", "P7-T7", "T7-FT9", "FT9-FT10", "FT10-T8", "T8-P8"),
)
# As in the real files, two rows repeat earlier ones: {row: (earlier row, sign)}.
REPEATS = {18: (2, -1), 22: (14, 1)}
LEFT, RIGHT = slice(0, 8), slice(8, 16)
SEIZURE_SECONDS = (45, 90)
MIN_FILE_SECONDS = 10
FAINTEST_STRENGTH = 0.02
BURST_SECONDS, BURSTS_AN_HOUR = (3, 10), 4


def write_chbmit(
    folder: str | Path,
    patients: int,
    hours_each: float,
    seed: int = 0,
    file_seconds: int = 3600,
    *,
    seizure_free_patient: bool = False,
    seizures_per_file: int = 1,
    hard: bool = False,
) -> dict[Path, tuple[Event, ...]]:
    """Write a simulated seizure database that the dataset `chbmit` can read.

    Args:
        folder: A new or empty folder.
        patients: The number of patients.
        hours_each: Whole files are written until each patient has this many hours.
        seed: The seed of the generated signals.
        file_seconds: The length of a file. A file of one hour takes 42 MB.
        seizure_free_patient: Give the last patient no seizures.
        seizures_per_file: The number of seizures in a file that has any.
        hard: Make the seizures range from obvious to fainter than the background, and add short unlabelled bursts of
            the same rhythm.

    Returns:
        The seizures that were planted in each file.

    Example:
        from datamodules.simulation.chbmit import write_chbmit

        seizures = write_chbmit("chbmit", patients=10, hours_each=1, seed=0)
    """
    if patients < 1 or hours_each <= 0 or seizures_per_file < 1 or file_seconds < MIN_FILE_SECONDS * seizures_per_file:
        raise DataError(
            "A simulated database needs a patient, some hours, a seizure for each file "
            f"and {MIN_FILE_SECONDS} s of file for each seizure."
        )
    folder = Path(folder)
    if folder.exists() and any(folder.iterdir()):
        raise DataError(f"{folder} is not empty. Name a new or empty folder for the simulated database.")

    planted: dict[Path, tuple[Event, ...]] = {}
    n_files = max(1, math.ceil(round(hours_each * 3600 / file_seconds, 6)))
    for patient in range(patients):
        # chb21 would be read as a second visit of chb01.
        case = folder / f"chb{patient + 1 + (patient >= 20):02d}"
        case.mkdir(parents=True)
        rng = np.random.default_rng([seed, patient])
        seizures_each = 0 if seizure_free_patient and patient == patients - 1 else seizures_per_file
        files = _write_case(rng, case, n_files, file_seconds, seizures_each, hard)
        (case / f"{case.name}-summary.txt").write_text(_summary(files, file_seconds), encoding="ascii")
        planted |= files
    for name, paths in (("RECORDS", list(planted)), ("RECORDS-WITH-SEIZURES", [p for p in planted if planted[p]])):
        (folder / name).write_text("".join(f"{p.parent.name}/{p.name}\n" for p in paths), encoding="ascii")
    return planted


def _write_case(
    rng: np.random.Generator, case: Path, n_files: int, file_seconds: int, seizures_each: int, hard: bool
) -> dict[Path, tuple[Event, ...]]:
    """Each patient has their own amplitudes, side and rhythm, within ranges that all of them share."""
    amplitudes = rng.lognormal(0, 0.2) * rng.lognormal(0, 0.1, len(LABELS))
    spread = rng.uniform(0.4, 0.6, len(LABELS))
    spread[LEFT if rng.random() < 0.5 else RIGHT] *= 2
    start_hz = rng.uniform(4.0, 6.0)
    files = {}
    for number in range(1, n_files + 1):
        events = _place_seizures(rng, seizures_each, file_seconds)
        path = case / f"{case.name}_{number:02d}.edf"
        rhythms = []
        for event in (*events, *_place_bursts(rng, file_seconds)) if hard else events:
            span = slice(round(event.start_seconds * SFREQ), round(event.stop_seconds * SFREQ))
            strength = FAINTEST_STRENGTH ** rng.random() if hard else 1.0
            rhythms.append((span, signals.seizure(rng, strength * spread, span.stop - span.start, SFREQ, start_hz)))
        write_edf(path, _rows(rng, file_seconds * SFREQ, rhythms, amplitudes), LABELS, SFREQ)
        files[path] = events
    return files


def _place_seizures(rng: np.random.Generator, count: int, file_seconds: int) -> tuple[Event, ...]:
    """Place one seizure in each equal part of the file. It takes up at most a third of that part."""
    events = []
    for index in range(count):
        share = file_seconds // count
        seconds = min(int(rng.integers(*SEIZURE_SECONDS, endpoint=True)), share // 3)
        start = index * share + int(rng.integers(share // 10, share - share // 10 - seconds))
        events.append(Event(start_seconds=start, stop_seconds=start + seconds, label="seizure"))
    return tuple(events)


def _place_bursts(rng: np.random.Generator, file_seconds: int) -> Iterator[Event]:
    for _ in range(rng.poisson(BURSTS_AN_HOUR * file_seconds / 3600)):
        seconds = int(rng.integers(*BURST_SECONDS))
        start = int(rng.integers(file_seconds - seconds))
        yield Event(start_seconds=start, stop_seconds=start + seconds, label="burst")


def _rows(
    rng: np.random.Generator,
    samples: int,
    rhythms: Sequence[tuple[slice, signals.Microvolts]],
    amplitudes: signals.Gains,
) -> Iterator[signals.Microvolts]:
    density = signals.background_density(fft.rfftfreq(samples, 1 / SFREQ))
    repeated: dict[int, signals.Microvolts] = {}
    for index, amplitude in enumerate(amplitudes):
        if index in REPEATS:
            earlier, sign = REPEATS[index]
            yield sign * repeated[earlier]
            continue
        row = signals.coloured_noise(rng, amplitude * density, 1, samples, SFREQ)[0]
        for span, rhythm in rhythms:
            row[span] += rhythm[index]
        if any(index == earlier for earlier, _ in REPEATS.values()):
            repeated[index] = row
        yield row


def _clock(seconds: int) -> str:
    return f"{seconds // 3600 % 24:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"


def _summary(files: dict[Path, tuple[Event, ...]], file_seconds: int) -> str:
    lines = [f"Data Sampling Rate: {SFREQ} Hz", "*" * 25, "", "Channels in EDF Files:", "*" * 22]
    lines += [f"Channel {number}: {label}" for number, label in enumerate(LABELS, start=1)]
    for index, (path, events) in enumerate(files.items()):
        lines += [
            "",
            f"File Name: {path.name}",
            f"File Start Time: {_clock(index * file_seconds)}",
            f"File End Time: {_clock((index + 1) * file_seconds)}",
            f"Number of Seizures in File: {len(events)}",
        ]
        for number, event in enumerate(events, start=1):
            lines.append(f"Seizure {number} Start Time: {event.start_seconds:.0f} seconds")
            lines.append(f"Seizure {number} End Time: {event.stop_seconds:.0f} seconds")
    return "\n".join(lines) + "\n"
