"""Each band's, electrode's and clinical marker's contribution to the winner's score on unseen subjects."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from datamodules.cohort.folds import LOCKED
from datamodules.features.bands import FIVE_BANDS, NAMED_BANDS, Band, parse_band
from infra.resources import Request
from infra.tracking import Store
from infra.waiting import counting
from infra.workspace import Workspace
from sweeps.analysis.winner import Winner
from sweeps.errors import Refused
from sweeps.explaining import figure
from sweeps.explaining.excerpts import Excerpt, choose_excerpts, read_excerpts
from sweeps.explaining.markers import Direction, markers_trial, probe_markers
from sweeps.explaining.probing import Probe, probe_trial
from sweeps.explaining.shares import class_mean, share_out
from sweeps.inference.screeners import screener_for
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan
from sweeps.record import Record
from sweeps.scoring.intervals import Range
from sweeps.scoring.units import Floats
from sweeps.trials.context import Context


class Explanation(Record):
    sweep: str
    members: list[int]
    metric: str
    score: float
    """The winner's score on the intact excerpts."""
    bands: dict[str, float]
    channels: dict[str, float]
    """Each channel's Shapley value, the largest first, as for `bands`. Each set sums to about `score` minus chance."""
    markers: dict[str, float] = {}  # noqa: RUF012
    """Each marker's Shapley value for `markers_trial`, whose score is `markers_score`. Empty without such a trial."""
    directions: dict[str, Direction] = {}  # noqa: RUF012
    """The direction of each marker's effect."""
    markers_trial: int | None = None
    """The sweep's best trial on `features.kind: markers`."""
    markers_score: float | None = None
    intervals: dict[str, dict[str, Range]]
    """The Shapley values with their 95% intervals, keyed by `bands`, `channels` and any `markers`."""
    stand_out: dict[str, list[str]]
    """The parts whose contribution is significant, after Bonferroni correction for the number tested."""
    figure: str
    caution: str


def explain_sweep(workspace: Workspace, sweep: str, output: Path | None = None) -> Explanation:
    ledger = Ledger.read(workspace, sweep)
    board = Leaderboard(ledger)
    plan, winners, (on_markers, markers) = ledger.plan, Winner(board).members, markers_trial(board)
    output = output or ledger.folder / "explanation.svg"
    figure.check_path(output)
    pipelines = [plan.pipeline(trial.config) for trial in winners]
    probed = [*winners, on_markers] if on_markers else winners
    excerpts = _excerpts(plan, max(trial.config.data["window_seconds"] for trial in probed))
    channels = list(dict.fromkeys(name for pipeline in pipelines for name in pipeline.conditioning.channels))
    probe = Probe.draw(plan, excerpts, _bands(winners, plan.cohort.sfreq), channels, len(markers))

    context = Context({"": plan}, workspace.cache, screener_for(plan, Store.of(workspace)))
    device = context.take_resources(Request(plan.spec.resources.cpus, plan.spec.resources.gpus))
    with counting("Training the folds again and probing them", len(probed) * len(set(probe.fold))) as advance:
        answers = [probe_trial(context, trial, probe, device, advance) for trial in winners]
        of_markers = on_markers and probe_markers(context, on_markers, markers, probe, device, advance)
    mean = {kind: np.mean([answer[kind] for answer in answers], axis=0) for kind in answers[0]}

    resampled = dict(zip(plan.person, plan.resampled, strict=True))
    labels, people = np.array([one.label for one in excerpts]), [resampled[one.person] for one in excerpts]
    parts = {
        "bands": ([band.name for band in probe.bands], mean["intact"], mean["bands"]),
        "channels": (channels, mean["intact"], mean["channels"]),
    }
    if of_markers:
        parts["markers"] = markers, of_markers.intact, of_markers.swapped
    intervals, stand_out = {}, {}
    for kind, (names, intact, swapped) in parts.items():
        shares = share_out(plan.task, intact, swapped, probe.orders[kind], labels, people)
        largest_first = np.argsort([-drop.value for drop in shares.drops], kind="stable")
        intervals[kind] = {names[place]: Range.of(shares.drops[place]) for place in largest_first}
        stand_out[kind] = [names[place] for place in largest_first if shares.stand_out[place]]

    of_all_members = pipelines[0].conditioning.model_copy(update={"channels": tuple(channels)})
    signals = read_excerpts(plan.cohort, excerpts, of_all_members, context.cache())
    groups, group_of = plan.task.contrast()
    by_group = {
        name: [signals[at] for at in np.flatnonzero(group_of[labels] == own)] for own, name in enumerate(groups)
    }
    metric = plan.task.discrimination
    directions = of_markers.directions if of_markers else {}
    towards = {name: direction.towards for name, direction in directions.items()}
    figure.draw(output, intervals, stand_out, by_group, plan.cohort.sfreq, metric.in_words, towards)

    def score(intact: Floats) -> float:
        return float(class_mean(plan.task.contributions(intact, labels, intact), group_of[labels]))

    values = {kind: {name: share.value or 0.0 for name, share in own.items()} for kind, own in intervals.items()}
    return Explanation(
        sweep=sweep,
        members=[trial.number for trial in winners],
        metric=metric.name,
        score=score(mean["intact"]),
        bands=values["bands"],
        channels=values["channels"],
        markers=values.get("markers", {}),
        directions=directions,
        markers_trial=on_markers.number if on_markers else None,
        markers_score=score(of_markers.intact) if of_markers else None,
        intervals=intervals,
        stand_out=stand_out,
        figure=str(output),
        caution=figure.CAUTION,
    )


def _excerpts(plan: Plan, window_seconds: float) -> list[Excerpt]:
    """Choose excerpts of the cross-validated subjects. Held-out subjects are not used."""
    if plan.leaks:
        raise Refused(
            f"The split of {plan.spec.name} leaks subjects, so there are no unseen subjects to explain the winner on. "
            "Run it with validation.split: subject."
        )
    held_out = set(plan.splitter.subjects(0, LOCKED))
    excerpts = choose_excerpts(plan.cohort, window_seconds, plan.task.contrast()[1])
    return [one for one in excerpts if plan.cohort.recordings[one.recording].recording.subject not in held_out]


def _bands(winners: list[Trial], sfreq: float) -> list[Band]:
    """Return the five standard bands, unless the winner uses several non-overlapping bands with other edges."""
    used = sorted({parse_band(band) for trial in winners for band in trial.config.bands})
    has_own_edges = any(NAMED_BANDS.get(band.name) != band[:2] for band in used)
    overlap = any(higher.low_hz < lower.high_hz for lower, higher in pairwise(used))
    if not has_own_edges or overlap or len(used) < 2:
        used = [parse_band(name) for name in FIVE_BANDS]
    return [band for band in used if band.low_hz < sfreq / 2]
