"""Run a registered or exported model on files, and write the events that it finds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datamodules.messages import warn_grouped
from datamodules.preparation.segments import end_seconds
from datamodules.readers import open_signal
from datamodules.readers.hints import MissingHint
from datamodules.readers.objects import signal_from_object
from datamodules.readers.signal import Signal
from datamodules.records import ReadHints, Recording
from infra.files import write_atomic
from infra.tracking import Store
from infra.waiting import counting
from infra.workspace import Workspace
from sweeps.errors import REFUSALS, Refused
from sweeps.escaping import csv_text
from sweeps.inference.exported import open_model
from sweeps.inference.model import Answer, Model
from sweeps.record import Record
from sweeps.scoring.events import alarms
from sweeps.scoring.units import decide
from sweeps.tasks.base import Statement

ALL_WARNINGS = "The result's `warnings` lists them all (see --json)."


class Found(Record):
    """An event, or a segment of one channel that a screener rejects."""

    onset: float
    duration: float
    label: str
    confidence: float
    channel: str | None = None


class Prediction(Statement):
    file: str
    warnings: list[str]
    events: list[Found] | None
    output: str | None
    """The events file or the annotations that were written."""
    subject: str | None = None
    """Where a folder or a manifest says whose it is."""


class Input(NamedTuple):
    name: str
    recording: Recording
    held: Any
    """An MNE object or an array, if the recording is not a file."""
    may_fail: bool
    """Whether to skip this input if it cannot be used."""


def predict_inputs(
    workspace: Workspace,
    reference: str | Path,
    inputs: Sequence[Input],
    threshold: float | None = None,
    output: Path | None = None,
) -> tuple[list[Prediction], list[tuple[Input, str]]]:
    """Returns the predictions, and the inputs that were skipped, each with the cause."""
    version, bundle, exported = open_model(reference, Store.of(workspace))
    model = Model(bundle, threshold)
    in_workspace = workspace.is_writable and not exported
    home = workspace.root / "predictions" if in_workspace else Path("eegsweep-predictions").resolve()
    folder = output or home / f"{version.name}-{version.number}"
    assumed: dict[str, str] = {}
    opened = _open_required(inputs, model.about.hints, assumed)
    stems = [Path(one.name).stem.removesuffix("_eeg") for one in inputs]
    predictions, failures = [], []

    def answered(at: int) -> tuple[Signal, Answer]:
        signal = opened.pop(at, None) or _open(inputs[at], model.about.hints, assumed)
        return signal, model.answer(signal, inputs[at].recording, inputs[at].name)

    answers = model.on_each(answered, range(len(inputs)))
    try:
        with counting("Scoring the recordings", len(inputs)) as advance:
            for (at, one), answer in zip(enumerate(inputs), answers, strict=True):
                stem = stems[at] if stems.count(stems[at]) == 1 else f"{stems[at]}-{at + 1}"
                try:
                    predictions.append(_prediction(model, one, *answer.result(), folder / stem))
                except REFUSALS as error:
                    if not one.may_fail:
                        raise
                    failures.append((one, str(error)))
                advance()
    finally:  # A wrong assumption about a file may be the cause of a refusal.
        warn_grouped(assumed[one.name] for one in inputs if one.name in assumed)
    warn_grouped((warning for one in predictions for warning in one.warnings), ALL_WARNINGS)
    return predictions, failures


def _open_required(inputs: Sequence[Input], trained: ReadHints, assumed: dict[str, str]) -> dict[int, Signal]:
    """Open the inputs that cannot be skipped, so that all their faults are reported before any work starts."""
    signals, faults = {}, []
    for at, one in enumerate(inputs):
        try:
            if not one.may_fail:
                signals[at] = _open(one, trained, assumed)
        except REFUSALS as error:
            faults.append(str(error))
    if faults:
        raise Refused("\n".join(faults))
    return signals


def _prediction(model: Model, one: Input, signal: Signal, answer: Answer, stem: Path) -> Prediction:
    events, written = found_in(answer, model), None
    if events is not None and answer.grades:
        written = stem.with_name(f"{stem.name}-annotations.txt")
        _write_annotations(written, events, signal)
    elif events is not None:
        written = stem.with_name(f"{stem.name}_events.tsv")
        write_atomic(written, _events_table(events, end_seconds(signal)))
    return Prediction(
        file=one.name,
        subject=one.recording.subject or None,
        **answer.statement.model_dump(),
        warnings=answer.warnings,
        events=events,
        output=written and str(written),
    )


def found_in(answer: Answer, model: Model) -> list[Found] | None:
    seconds = model.pipeline.windowing.window_seconds

    def found_events(
        starts: np.ndarray, raised: np.ndarray, sure: np.ndarray, label: str, channel: str | None
    ) -> list[Found]:
        found = []
        for start, stop in alarms(starts, raised, seconds):
            inside = slice(*np.searchsorted(starts, [start, stop]))
            confidence = float(sure[inside][raised[inside]].max())
            found.append(Found(onset=start, duration=stop - start, label=label, confidence=confidence, channel=channel))
        return found

    if answer.windows:
        starts, probabilities = answer.windows
        decided, classes = (
            np.where(answer.windows.kept, decide(probabilities, model.threshold), -1),
            model.about.classes,
        )
        told = model.task.marked_in_time(model.about) or ()
        found = (found_events(starts, decided == at, probabilities[:, at], classes[at], None) for at in told)
        return sorted((one for of_class in found for one in of_class), key=lambda one: one.onset)
    if answer.grades:
        bad = (found_events(g.start_seconds, ~g.good, 1 - g.p_good, "artifact", g.channel) for g in answer.grades)
        return sorted((one for of_channel in bad for one in of_channel), key=lambda one: one.onset)
    return None


def _open(one: Input, trained: ReadHints, assumed: dict[str, str]) -> Signal:
    """Open an input. What neither the file nor a flag states is taken from the training files.

    A note that says so is put in `assumed`, under the input's name.
    """
    path, given = one.recording.path, one.recording.hints
    if one.held is not None:
        return signal_from_object(one.name, one.held, given)
    try:
        return open_signal(path, given)
    except MissingHint as lacking:
        known = trained.model_dump(exclude_none=True)
        if not set(lacking.missing) & set(known):
            raise
        signal = open_signal(path, given, defaults=trained)
        taken = [
            f"{name} {known[name]}" if name != "channel_names" else name for name in lacking.missing if name in known
        ]
        assumed[one.name] = (
            f"{path} is read as the training files were ({', '.join(taken)}). Flags such as --sfreq override that."
        )
        return signal


def _events_table(events: list[Found], seconds: float) -> str:
    """BIDS events with SzCORE's columns. A recording without events has one background row."""
    rows = [(e.onset, e.duration, "sz" if e.label == "seizure" else e.label, f"{e.confidence:.3f}") for e in events]
    lines = [
        (f"{onset:.2f}", f"{duration:.2f}", kind, confidence, "n/a", "n/a", f"{seconds:.2f}")
        for onset, duration, kind, confidence in rows or [(0.0, seconds, "bckg", "n/a")]
    ]
    header = ("onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration")
    return csv_text([header, *lines], delimiter="\t")


def _write_annotations(path: Path, events: list[Found], signal: Signal) -> None:
    import mne

    from datamodules.channels import canonical

    # MNE matches an annotation's channel to the file's own spelling, and numbers a name that repeats.
    spelled = {canonical(n): n if signal.channels.count(n) == 1 else f"{n}-0" for n in reversed(signal.channels)}
    path.parent.mkdir(parents=True, exist_ok=True)
    mne.Annotations(
        [event.onset for event in events],
        [event.duration for event in events],
        ["BAD_artifact"] * len(events),
        ch_names=[[spelled[str(event.channel)]] for event in events],
    ).save(path, overwrite=True, verbose="error")
