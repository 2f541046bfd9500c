from pathlib import Path

import numpy as np
import pytest

from datamodules.cohort.cohort import UNLABELLED, CheckedRecording, Cohort
from datamodules.cohort.folds import Splitter, ValidationSettings
from datamodules.records import Event, Recording

SUBJECTS, WINDOWS = 23, 12


def checked(number, subject, original=None, person=None, **recording):
    return CheckedRecording(
        id=str(number),
        recording=Recording(path=Path(), subject=subject, **recording),
        digest="",
        sfreq=100,
        stop_seconds=120,
        segments=((0, 120),),
        amplitude_uv=10,
        original=number if original is None else original,
        person=person or subject,
    )


def cohort_of(recordings, background=None):
    return Cohort(
        recordings=recordings,
        task="classify",
        classes=("a", "b"),
        positive="b",
        background=background,
        channels=(),
        sfreq=100,
    )


# Two recordings for each subject; the last recording is a copy of the first, under another subject.
RECORDINGS = [checked(n, f"s{n // 2}", label="ab"[n // 2 % 3 == 1]) for n in range(2 * SUBJECTS)]
RECORDINGS.append(checked(len(RECORDINGS), "twin", original=0, person="s0", label="a"))
RECORDING = np.repeat(np.arange(len(RECORDINGS)), WINDOWS)
CLIP = np.tile(np.arange(WINDOWS) // 3, len(RECORDINGS))
LABEL = np.array([one.recording.label == "b" for one in RECORDINGS]).astype(int)[RECORDING]
PERSON = np.array([one.person for one in RECORDINGS])[RECORDING]


def folds(seed=0, inner=False, **settings):
    splitter = Splitter(cohort_of(RECORDINGS), ValidationSettings(**settings), seed)
    return [splitter.split(fold, RECORDING, CLIP, LABEL, inner=inner) for fold in range(splitter.count())]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("inner", [False, True])
@pytest.mark.parametrize("split", ["subject", "order", "leave_one_out"])
def test_no_subject_is_on_two_sides_of_a_fold(split, inner, seed):
    for fold in folds(seed, inner, split=split):
        sides = [set(PERSON[side]) for side in fold]
        assert sum(map(len, sides)) == len(set.union(*sides)) == SUBJECTS
        assert bool(sides[1]) == inner


@pytest.mark.parametrize("split", ["subject", "order", "leave_one_out", "clip", "window", "within_subject"])
def test_every_window_is_tested_once_and_with_its_copy(split):
    tests = [fold.test for fold in folds(split=split)]
    assert sorted(np.concatenate(tests)) == list(range(len(RECORDING)))
    for test in tests:
        assert (test[RECORDING[test] == 0] % WINDOWS).tolist() == (test[RECORDING[test] == 46] % WINDOWS).tolist()


def test_subject_folds_are_stratified_and_follow_the_seed():
    assert {len(set(PERSON[fold.test][LABEL[fold.test] == 1])) for fold in folds(folds=4)} == {2}
    assert np.array_equal(folds(1)[0].test, folds(1)[0].test)
    assert not np.array_equal(folds(1)[0].test, folds(2)[0].test)


def test_the_leaking_splits_are_the_published_ones():
    for fold in folds(split="clip"):
        assert set(np.unique(RECORDING[fold.test] * 10 + CLIP[fold.test], return_counts=True)[1]) == {3}
    for fold in folds(split="within_subject"):
        assert len(set(PERSON[fold.test])) == len(set(PERSON[fold.train])) == SUBJECTS


def test_a_window_takes_an_events_label_from_half_of_either():
    events = tuple(Event(start_seconds=a, stop_seconds=b, label="b") for a, b in ((20, 75), (100, 106)))
    starts = np.arange(0, 120, 30.0)
    assert cohort_of([checked(0, "s", events=events)], "a").label_windows(0, starts, 30).tolist() == [0, 1, 1, 1]
    assert cohort_of([checked(0, "s", events=events)]).label_windows(0, starts, 30)[0] == UNLABELLED
