"""Choose `data` and `validation` settings that suit a cohort."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from datamodules.channels import canonical
from datamodules.cohort import checks
from datamodules.cohort.cohort import Cohort, labels_in
from datamodules.cohort.covariates import varying_traits
from datamodules.cohort.folds import Splitter, ValidationSettings, count_labels
from datamodules.cohort.reading import Reading
from datamodules.cohort.survey import Survey, survey
from datamodules.cohort.targets import GRADES, numeric_task
from datamodules.errors import DataError
from datamodules.messages import FAULTS_OF_A_KIND, grouped
from datamodules.readers import roles
from datamodules.settings import DataSettings
from sweeps.errors import Refused
from sweeps.intake.targets import WINDOWS_SECONDS
from sweeps.spec.building import open_dataset

_QUICK_HZ = 128
_MAINS_HZ = (50, 60)
_MOST_FOLDS = 5
_FEWEST_TO_REGRESS = 2
"""The fewest subjects that a fold of a regression may have."""


@dataclass(frozen=True)
class Fitted:
    data: dict[str, Any]
    reasons: dict[str, str]
    """For each `data` setting that was chosen, the reason."""
    cohort: Cohort
    validation: ValidationSettings
    fixed_threshold: bool
    """True if the task would fit a decision threshold, but there are too few subjects to fit it on."""


def fit(given: Mapping[str, Any], cache: Path) -> Fitted:
    """Add the settings that the recordings need to a `data` section. Settings that it already has are kept."""
    data, reasons = dict(given), {}
    dataset = open_dataset(data, {})
    recordings = dataset.recordings()

    def look(seconds: float = 0.0) -> Survey:
        return survey(recordings, open_dataset(data, {}).settings, seconds=seconds, cache=cache)

    def choose(key: str, value: Any, why: str) -> None:
        if key not in data:
            data[key], reasons[key] = value, why

    surveyed = look()
    settings: DataSettings = surveyed.settings
    readings = [item.reading for item in surveyed.items if item.reading]
    if not readings:
        raise Refused("\n".join(grouped(surveyed.faults(), shown=FAULTS_OF_A_KIND)))
    listed = [item.recording for item in surveyed.items]
    labels = {label for recording in listed for label in labels_in(recording, None)}
    screens = settings.task == "screen" or (not settings.task and {"good", "artifact"} <= labels <= set(GRADES))
    if screens:
        choose("task", "screen", "the labels are grades of signal quality")
    elif any(recording.events is not None for recording in listed):
        if len(labels - {settings.background}) > 1:
            choose("task", "classify", "there are several kinds of event; the time between events is not used")
        else:
            choose("task", "events", "events are to be detected in continuous recordings")
    elif not settings.task and (numeric := numeric_task(listed)):
        choose("task", *numeric)
        dataset = open_dataset(data, {})
        # List them again with numeric labels, so that a label that is not a number is reported with its row.
        recordings = dataset.recordings()

    if settings.channels is None:
        montages = {frozenset(map(str.lower, reading.eeg_channels)) for reading in readings}
        if screens and len(surveyed.channels) > 1:
            channel = "Fp1" if "Fp1" in surveyed.channels else surveyed.channels[0]
            choose("channels", [channel], "a screener uses one channel; name the channel whose quality was graded")
        elif data.get("interpolate") is not False and (reliable := _worth_interpolating(readings)):
            needing = sum(bool(checks.repair(reading, reliable).rebuilt) for reading in readings)
            choose("interpolate", True, f"interpolates the bad electrodes in {needing} of {len(readings)} recordings")
            if set(look().channels) != set(reliable):
                choose("channels", list(reliable), "the channels usable in at least two thirds of the recordings")
        elif len(montages) > 1 and (shared := frozenset.intersection(*montages)):
            everything = frozenset.union(*montages)
            choose("channels", "common", f"the {len(shared)} of {len(everything)} channels that every recording has")

    segments = [max((length for _, length in r.segments), default=0.0) + 0.5 / r.sfreq for r in readings]
    shortest = min((length for length in segments if length >= WINDOWS_SECONDS[-1]), default=WINDOWS_SECONDS[-1])
    limit = min(shortest, settings.clip_seconds or shortest, 1 if screens else shortest)
    window = next((seconds for seconds in WINDOWS_SECONDS if seconds <= limit), limit)
    choose("window_seconds", window, f"the shortest recording has {shortest:.3g} s of continuous signal")
    slowest = min(reading.sfreq for reading in readings)
    if slowest > _QUICK_HZ and not screens:
        choose("resample_hz", _QUICK_HZ, f"high enough for the gamma band, and faster to process than {slowest:g} Hz")
    mains = [hz for hz in _MAINS_HZ if hz <= (data.get("resample_hz") or slowest) / 2]
    if mains and not screens and not settings.notch_hz:
        choose("notch_hz", mains, "removes mains interference, which can reveal the recording room; [] keeps it")

    surveyed = look(settings.clip_seconds or open_dataset(data, {}).settings.window_seconds)
    if (faults := surveyed.faults()) and not settings.skip_bad_files:
        bad = sum(bool(item.faults) for item in surveyed.items)
        heading = f"{bad} of {len(surveyed.items)} recordings cannot be used. Fix them, or pass --skip-bad-files."
        raise Refused("\n  ".join([heading, *grouped(faults, shown=FAULTS_OF_A_KIND)]))
    if settings.skip_bad_files:
        reasons["skip_bad_files"] = f"leaves out {sum(bool(item.faults) for item in surveyed.items)} recording(s)"
    cohort = surveyed.cohort(dataset.notes)
    if cohort.positive and cohort.task == "classify":
        choose("positive", cohort.positive, "the class whose sensitivity is reported")
    if covariates := _covariates(cohort):
        choose("covariates", covariates, "every sweep checks whether these predict the label")
    return Fitted(data, reasons, cohort, *_validation(cohort))


def _covariates(cohort: Cohort) -> list[str]:
    """Return the columns for age, sex, site and date whose values differ between subjects."""
    varying = varying_traits(cohort)
    named = [name for role in (roles.AGE, roles.SEX) for name in roles.named(varying, role)[:1]]
    return named + [name for name in ("site", cohort.order.date_column) if name and name in varying]


def _worth_interpolating(readings: list[Reading]) -> tuple[str, ...]:
    """Return the channels to keep if interpolation is both needed and possible, and otherwise no channels.

    An electrode that is often missing is not kept. It suggests a different cap or site, which a model could recognise
    from the interpolated signal.
    """
    good: Counter[str] = Counter()
    for reading in readings:
        flat = {canonical(reading.offered[row]) for row in checks.flat_rows(reading)}
        good.update(name for name in reading.eeg_channels if name not in flat)
    reliable = tuple(name for name, count in good.items() if 3 * count >= 2 * len(readings))
    if not any(checks.repair(reading, reliable).rebuilt for reading in readings):
        return ()
    faults = (checks.faults(one, reliable, allow_missing=False, seconds=0, interpolate=True) for one in readings)
    return () if any(faults) else reliable


def _validation(cohort: Cohort) -> tuple[ValidationSettings, bool]:
    having = count_labels(Splitter(cohort, ValidationSettings(), 0).people()[1])
    if not cohort.classes:
        people = len({checked.person for checked in cohort.recordings})
        if people < 2 * _FEWEST_TO_REGRESS:
            raise Refused(
                f"A regression needs at least {2 * _FEWEST_TO_REGRESS} subjects, but the data has {people}. Add "
                "subjects."
            )
        return ValidationSettings(folds=min(_MOST_FOLDS, people // _FEWEST_TO_REGRESS)), False
    rarest = min(cohort.classes, key=having.__getitem__)
    splits = [ValidationSettings(folds=folds) for folds in range(min(_MOST_FOLDS, having[rarest]), 1, -1)]
    fits_threshold = cohort.task != "classify"
    for inner in dict.fromkeys((fits_threshold, False)):
        for settings in (*splits, ValidationSettings(split="leave_one_out")) if splits else ():
            try:
                Splitter(cohort, settings, 0).check(inner=inner)
            except DataError:
                continue
            return settings, fits_threshold and not inner
    raise Refused(
        f"Only {having[rarest]} subject has the label {rarest} (subjects with duplicate recordings count as one), so "
        "the label cannot be in both the training and the test set. Add subjects, or leave the label out with --set "
        f"'data.labels={{{rarest}: null}}'."
    )
