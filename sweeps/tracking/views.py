"""Saved views of MLflow's own UI, and the addresses that open them.

The UI keeps a view as JSON in a tag of the experiment. The format is undocumented, so a browser test opens each view.
"""

import json
from collections.abc import Container
from typing import Any
from urllib.parse import quote

from infra.mirror.experiments import Experiments
from infra.mirror.records import OWNER_TAG, param_names
from infra.model_registry import Version
from infra.tracking import Store, patiently
from sweeps.ledger.plan import Plan
from sweeps.tracking.records import LOSS_BY_STEP, NETWORK_TAG
from sweeps.tracking.settings import BANDS, Settings

LEADERBOARD, CHARTS, FOLDS, SWEEPS, EVALUATIONS = "leaderboard", "charts", "folds", "sweeps", "evaluations"
_NAMES = {LEADERBOARD: "Leaderboard", CHARTS: "Settings against score", FOLDS: "Learning curves"}
_WORKFLOW = "workflowType=machine_learning"  # Without this, the UI opens on traces of language models.
EXPERIMENTS_LINK = f"#/experiments?{_WORKFLOW}"
_VIEW_TAG = "mlflow.sharedViewState."
_ALWAYS_SHOWN = ("attributes.`Run Name`", "runDateAndNestInfo", "duration")
_CURVES = ("train_loss", "val_loss")
_MOST_CHARTS = 6
_MOST_COLUMNS = 20
_MOST_SWEEPS = 100


def link(experiment_id: str, view: str = LEADERBOARD) -> str:
    """The address of a saved view. Like every address here, it starts at the root of the UI."""
    page = f"#/experiments/{experiment_id}/runs?{_WORKFLOW}&viewStateShareKey={view}"
    return f"{page}&compareRunsMode=CHART" if view in (CHARTS, FOLDS) else page


def saved_views(experiment_id: str, tags: Container[str]) -> dict[str, str]:
    """The address of each view that a sweep's experiment has among its tags, by the view's name."""
    return {name: link(experiment_id, view) for view, name in _NAMES.items() if _VIEW_TAG + view in tags}


def run_link(experiment_id: str, run_id: str, file: str | None = None) -> str:
    """The address of a run, or of one of its files."""
    return f"#/experiments/{experiment_id}/runs/{run_id}{f'/artifacts/{file}' if file else ''}?{_WORKFLOW}"


def version_link(version: Version) -> str:
    return f"#/models/{quote(version.name, safe='')}/versions/{version.number}?{_WORKFLOW}"


def all_sweeps_link(store: Store) -> str | None:
    """The address of a table of every sweep's estimate, or None if the store has fewer than two sweeps."""
    with store.reaching():
        owned = patiently(store.client().search_experiments, filter_string=f"tags.`{OWNER_TAG}` != ''")
    # The UI takes the view from the first experiment, and a sweep of an earlier release lacks it until it is synced.
    found = sorted(owned, key=lambda experiment: _VIEW_TAG + SWEEPS not in experiment.tags)[:_MOST_SWEEPS]
    if len(found) < 2 or _VIEW_TAG + SWEEPS not in found[0].tags:
        return None
    ids = [experiment.experiment_id for experiment in found]
    return f"#/compare-experiments/s?experiments={quote(json.dumps(ids))}&{_WORKFLOW}&viewStateShareKey={SWEEPS}"


def leaderboard_link(plan: Plan, store: Store) -> str | None:
    """Returns None if the store does not hold the sweep with its views."""
    with store.reaching():
        experiment = patiently(Experiments(store, plan.spec.name, plan.id).find)
    if experiment is None or experiment.lifecycle_stage == "deleted" or _VIEW_TAG + LEADERBOARD not in experiment.tags:
        return None
    return link(experiment.experiment_id)


def view_tags(plan: Plan, settings: Settings, *, has_networks: bool) -> dict[str, str]:
    """The tags that hold a sweep's views. Only networks have learning curves."""
    states = {LEADERBOARD: _leaderboard(plan, settings), CHARTS: _charts(plan, settings), SWEEPS: _sweeps()}
    return _as_tags(states | {FOLDS: _folds(plan)} if has_networks else states, plan.created_at)


def evaluation_view_tags(metric: str, others: list[str], created_at: float) -> dict[str, str]:
    """The tag that holds the table of a model's evaluations. `metric` is the metric of its sweep."""
    widths = {"attributes.`Run Name`": 260, "runDateAndNestInfo": 130, "metrics.`subjects`": 90}
    widths |= {f"metrics.`{name}`": 110 for name in (metric, f"{metric}_low", f"{metric}_high")}
    widths |= {f"metrics.`{name}`": 140 for name in (f"expected_{metric}", *others)} | {"duration": 80}
    return _as_tags({EVALUATIONS: _columns(widths)}, created_at)


def _as_tags(states: dict[str, dict[str, Any]], created_at: float) -> dict[str, str]:
    names = _NAMES | {SWEEPS: "Estimates", EVALUATIONS: "Evaluations"}
    created = {"createdAt": int(created_at * 1000)}
    return {
        _VIEW_TAG + view: json.dumps({"name": names[view], **created, "state": json.dumps(state)})
        for view, state in states.items()
    }


def _runs(plan: Plan, kind: str) -> str:
    return f"tags.`eegsweep.kind` = '{kind}' and tags.`{OWNER_TAG}` = '{plan.id}'"


def _leaderboard(plan: Plan, settings: Settings) -> dict[str, Any]:
    widths = {"attributes.`Run Name`": 190, "runDateAndNestInfo": 44, "metrics.`score`": 90}
    for name in list(param_names(settings.searched).values())[:_MOST_COLUMNS]:
        widths[f"params.`{name}`"] = 170 if name == BANDS else 120
    widths |= {f"metrics.`{name}`": 100 for name in plan.task.leading if name != plan.metric.name}
    widths |= {"attributes.`Models`": 110, "duration": 80, "attributes.`Dataset`": 200, "attributes.`Source`": 160}
    return {
        "searchFilter": _runs(plan, "trial"),
        "orderByKey": "metrics.`score`",
        "orderByAsc": plan.metric.lower_is_better,
    } | _columns(widths)


def _sweeps() -> dict[str, Any]:
    widths = {"attributes.`Run Name`": 110, "runDateAndNestInfo": 44, "attributes.`Experiment Name`": 150}
    widths |= {"tags.`eegsweep.metric`": 120} | {f"metrics.`estimate{end}`": 110 for end in ("", "_low", "_high")}
    widths |= {"tags.`eegsweep.flags`": 170, "tags.`eegsweep.split`": 110, "duration": 80}
    return {
        "searchFilter": "tags.`eegsweep.kind` = 'summary'",
        "orderByKey": "metrics.`estimate`",
        "orderByAsc": False,
    } | _columns(widths)


def _columns(widths: dict[str, int]) -> dict[str, Any]:
    shown = [column for column in widths if column not in _ALWAYS_SHOWN]
    return {"selectedColumns": shown, "columnOrder": list(widths), "columnWidths": widths, "runsHiddenMode": "SHOW_ALL"}


def _charts(plan: Plan, settings: Settings) -> dict[str, Any]:
    """The UI gives every such chart the same title, so each chart gets its own named section."""
    chart = {"type": "PARALLEL", "selectedMetrics": ["score"], "showAllRuns": True}
    sections = {
        title: [chart | {"uuid": f"search-{at}", "selectedParams": list(param_names(axes).values())[:_MOST_COLUMNS]}]
        for at, (title, axes) in enumerate(list(settings.charts().items())[:_MOST_CHARTS])
    }
    return _leaderboard(plan, settings) | _sections(sections, columns=1) | {"runListHidden": True}


def _folds(plan: Plan) -> dict[str, Any]:
    """The folds of networks. The running folds come first, and the charts draw the first ten."""

    def charts(*names: str) -> list[dict[str, Any]]:
        return [{"uuid": name, "type": "LINE", "metricKey": name, "xAxisKey": "step"} for name in names]

    return _sections({"Training loss by step": charts(LOSS_BY_STEP), "Loss by epoch": charts(*_CURVES)}, columns=1) | {
        "searchFilter": f"{_runs(plan, 'fold')} and tags.`{NETWORK_TAG}` != ''",
        "orderByKey": "attributes.status",
        "orderByAsc": False,
        "selectedColumns": [
            f"tags.`{NETWORK_TAG}`",
            *(f"metrics.`{name}`" for name in _CURVES),
            "tags.`eegsweep.node`",
        ],
    }


def _sections(sections: dict[str, list[dict[str, Any]]], columns: int) -> dict[str, Any]:
    """These charts appear above the charts that the UI adds for every metric."""
    shape = {"display": True, "isReordered": True, "columns": columns}
    return {
        "compareRunCharts": [chart | {"metricSectionId": name} for name, own in sections.items() for chart in own],
        "compareRunSections": [shape | {"uuid": name, "name": name} for name in sections],
        "isAccordionReordered": True,
    }
