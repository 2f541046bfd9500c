import numpy as np
import pytest
from sklearn import metrics as sk

from sweeps.scoring.events import COUNTS, chance_sensitivity, count_recording, event_metric
from sweeps.scoring.expectation import expect_plainly, paired
from sweeps.scoring.intervals import HELD_OUT
from sweeps.scoring.metrics import measure, score
from sweeps.scoring.units import Units, average, ballots


def made_up(classes, seed=0, subjects=12, rows=200):
    generator = np.random.default_rng(seed)
    label = generator.integers(classes, size=rows)
    raw = np.round(generator.random((rows, classes)) + 0.4 * np.eye(classes)[label], 1) + 0.05  # Rounded, for ties.
    probabilities = raw / raw.sum(axis=1, keepdims=True)
    return Units(
        subjects, classes == 2, generator.integers(subjects, size=rows), label, probabilities, np.full(rows, np.nan)
    )


def scikit_learn(units, weight=None):
    truth, called, binary = units.label, units.outputs.argmax(axis=1), units.has_positive
    mean = {"average": "binary" if binary else "macro", "sample_weight": weight}
    classes = [1] if binary else range(units.outputs.shape[1])
    return {
        "accuracy": sk.accuracy_score(truth, called, sample_weight=weight),
        "balanced_accuracy": sk.balanced_accuracy_score(truth, called, sample_weight=weight),
        "sensitivity": sk.recall_score(truth, called, **mean),
        "specificity": np.mean([sk.recall_score(truth != c, called != c, sample_weight=weight) for c in classes]),
        "precision": sk.precision_score(truth, called, **mean),
        "f1": sk.f1_score(truth, called, **mean),
        "brier": sk.brier_score_loss(truth, units.outputs, sample_weight=weight),
        "auroc": np.mean([sk.roc_auc_score(truth == c, units.outputs[:, c], sample_weight=weight) for c in classes]),
    }


@pytest.mark.parametrize("classes", [2, 3])
def test_metrics_and_their_jackknife_are_scikit_learns(classes):
    units, person = made_up(classes), np.arange(12) // 2  # Pairs of subjects are one person, and leave together.
    assert measure(units, scikit_learn(units)) == pytest.approx(scikit_learn(units))
    without = [scikit_learn(units, person[units.subject] != one) for one in range(6)]
    for name in without[0]:
        scores = np.array([one[name] for one in without])
        assert score(units, name, person)[1] == pytest.approx((scores.mean() - scores) * np.sqrt(5 / 6))


def test_a_fold_of_one_class_has_no_balanced_accuracy():
    units = Units(3, True, np.arange(3), np.zeros(3, int), np.eye(2)[[0, 0, 0]], np.full(3, np.nan))
    assert measure(units, scikit_learn(made_up(2))).keys() - {"brier"} == {"accuracy", "specificity"}


def test_a_majority_is_not_a_mean():
    windows = np.array([[0.45, 0.55], [0.45, 0.55], [0.99, 0.01]])
    assert ballots(windows, "mean").mean(axis=0).argmax() == 0
    assert ballots(windows, "majority").mean(axis=0).argmax() == 1


def test_a_model_does_not_differ_from_itself():
    test = paired(made_up(2), made_up(2), "auroc", range(12))
    assert (test.difference.value, test.p_value) == (0, 1)


def test_six_subjects_in_the_right_order_cannot_be_told_from_chance():
    label = np.arange(6) % 2
    flawless = Units(6, True, np.arange(6), label, np.eye(2)[label], np.full(6, np.nan))
    found = expect_plainly(flawless, "auroc", range(6)).interval(HELD_OUT)
    assert (found.value, found.low < 0.5) == (1, True)


def counted(marked, raised_at, rules):
    """An hour in windows of 30 s."""
    starts = np.arange(0, 3600, 30.0)
    return count_recording(marked, starts, np.isin(starts, raised_at), 30, 3600, rules)[:5].tolist()


@pytest.mark.parametrize(
    ("marked", "raised_at", "szcore", "overlap"),
    [
        # Each answer is [found, marked, false alarms, hours, delay]. An alarm is known when its window ends.
        ([(100, 160)], [90, 120], [1, 1, 0, 1, 20], [1, 1, 0, 1, 20]),
        ([(100, 160)], [], [0, 1, 0, 1, 0], [0, 1, 0, 1, 0]),
        # 20 s after the end is inside SzCORE's tolerance of 60 s.
        ([(100, 160)], [180], [1, 1, 0, 1, 110], [0, 1, 1, 1, 0]),
        # SzCORE merges alarms that are less than 90 s apart.
        ([], [600, 660, 1200], [0, 0, 2, 1, 0], [0, 0, 3, 1, 0]),
        ([(100, 160), (2000, 2040)], [120, 3000], [1, 2, 1, 1, 50], [1, 2, 1, 1, 50]),
        # An alarm that never stops is cut every 5 minutes by SzCORE, so it pays for 11 of its 12 pieces.
        ([(100, 160)], list(range(0, 3600, 30)), [1, 1, 11, 1, -10], [1, 1, 0, 1, 20]),
    ],
)
def test_event_counts_agree_with_cases_worked_out_on_paper(marked, raised_at, szcore, overlap):
    assert counted(marked, raised_at, "szcore") == szcore
    assert counted(marked, raised_at, "overlap") == overlap


def test_event_metrics_on_paper_and_without_seizures():
    counts = np.array([3.0, 4, 2, 8, 30, 2, 5, 0.1])
    names = ("event_sensitivity", "false_alarms_per_hour", "event_f1", "delay_seconds", "alarm_share")
    assert [event_metric(name, counts) for name in names] == pytest.approx([3 / 4, 2 / 8, 6 / 9, 10, 2 / 8])
    assert np.isnan(event_metric("event_sensitivity", np.array([0.0, 0, 2, 8, 0, 0.1, 2, 0])))


def test_members_are_averaged_within_each_repeat_and_never_across_them():
    def member(subject, p):
        p, subject = np.array(p), np.array(subject)
        return Units(
            2,
            True,
            subject,
            subject,
            np.stack([1 - p, p], axis=1),
            np.full(len(p), np.nan),
            place=subject + np.array([0, 0, 2, 2]),
        )

    team = average([member([0, 1, 0, 1], [0.1, 0.5, 0.7, 0.9]), member([1, 0, 1, 0], [0.7, 0.3, 0.5, 0.9])])
    assert team.subject.tolist() == team.label.tolist() == [0, 1, 0, 1]
    assert team.outputs[:, 1] == pytest.approx([0.2, 0.6, 0.8, 0.7])


def detector(patients, **counts):
    """Each patient has the same event counts."""
    subject, events = np.arange(patients), np.tile([float(counts.get(name, 0)) for name in COUNTS], (patients, 1))
    return Units(patients, True, subject, subject % 2, np.eye(2)[subject % 2], np.full(patients, np.nan), events)


def test_a_few_hours_without_a_false_alarm_do_not_prove_that_there_are_none():
    found = expect_plainly(detector(4, found=1, marked=1, hours=0.5), "false_alarms_per_hour", range(4)).interval()
    assert found == pytest.approx((0, 0, -np.log(0.025) / 2))


@pytest.mark.parametrize("metric", ["event_sensitivity", "event_f1", "event_precision"])
def test_finding_none_of_six_events_does_not_prove_that_none_would_be_found(metric):
    found = expect_plainly(detector(6, marked=1, false=1, hours=1), metric, range(6)).interval(HELD_OUT)
    assert (found.value, found.low) == (0, 0)
    assert found.high >= 1 - 0.025 ** (1 / 6)  # The exact binomial bound.


@pytest.mark.parametrize("rules", ["overlap", "szcore"])
@pytest.mark.parametrize("share", [0.03, 0.3, 1.0])
def test_the_chance_detector_finds_what_random_alarms_do(rules, share):
    generator, starts = np.random.default_rng(0), np.arange(0, 3600, 30.0)
    marked = [(onset, onset + 50.0) for onset in range(310, 3400, 403)]
    counts = np.array(
        [count_recording(marked, starts, generator.random(120) < share, 30, 3600, rules) for _ in range(60)]
    )
    assert chance_sensitivity(counts) == pytest.approx(event_metric("event_sensitivity", counts.sum(0)), abs=0.05)
