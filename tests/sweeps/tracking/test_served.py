"""A real MLflow server, started by `eegsweep ui`: its pages in a browser, and a sweep sent to it through faults."""

import json
import re
import shutil
from collections import Counter
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from mlflow import MlflowClient

import sweeps
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.search.scheduler import Scheduler
from tests.ledgers import BANDS, make_ledger
from tests.servers import free_port, overloaded
from tests.sweeping import invoke, runs_of, small_spec, start, wait_until, write_spec

pytestmark = [pytest.mark.xdist_group("served"), pytest.mark.linux("stopping the server with SIGTERM")]
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def ui(tmp_path_factory, empty_store):
    """The sweep has never been in MLflow, so `ui` sends it first."""
    workspace, port = tmp_path_factory.mktemp("ui"), free_port()
    shutil.copy(empty_store, workspace)
    ledger = make_ledger(workspace, trials=7, pruned=1, failed=1, effect=2.0, validation={"folds": 2})
    process = start("ui", "--port", port, "--workspace", workspace)
    try:
        printed = re.search(r"http://\S+", process.stdout.readline())
        assert printed, process.communicate()
        family = psutil.Process(process.pid).children(recursive=True)
        yield SimpleNamespace(address=printed[0], port=port, ledger=ledger, workspace=workspace, family=family)
    finally:
        process.terminate()
        process.communicate()
    assert psutil.wait_procs(family, 30)[1] == []


# The chart is drawn on a canvas. This keeps the points of each line that is drawn there.
RECORD_LINES = """
const canvas = CanvasRenderingContext2D.prototype, { clearRect, moveTo, lineTo } = canvas;
canvas.clearRect = function (...box) { this.canvas.lines = []; clearRect.apply(this, box); };
canvas.moveTo = function (x, y) { (this.canvas.lines ??= []).push([y]); moveTo.call(this, x, y); };
canvas.lineTo = function (x, y) { this.canvas.lines?.at(-1)?.push(y); lineTo.call(this, x, y); };
"""
READ_AXES = """
axes => axes.map(axis => ({
    name: axis.__data__,
    ticks: [...axis.querySelectorAll(".tick")].map(tick => [tick.textContent, tick.transform.baseVal[0].matrix.f]),
}))
"""


@pytest.fixture(scope="module")
def tab(ui):
    """A browser that has never seen MLflow, on a laptop's screen."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(120_000)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
        page.add_init_script(RECORD_LINES)
        yield page
        browser.close()


def test_the_ui_listens_on_loopback_only(ui):
    links = [link for process in ui.family for link in process.net_connections()]
    assert {link.laddr.ip for link in links if link.status == "LISTEN"} == {"127.0.0.1"}


def test_the_printed_address_shows_the_winner_its_score_and_its_bands_with_no_click(ui, tab):
    tab.goto(ui.address)
    ranked = Leaderboard(ui.ledger).ranked()

    def cell(row, column):
        return tab.locator(f'[row-index="{row}"] [col-id="{column}"]')

    assert cell(0, "params.`features.bands`").inner_text() == ",".join(ranked[0].config.features["bands"])
    assert f"trial-{ranked[0].number} ★" in cell(0, "attributes.`Run Name`").inner_text()
    scores = [float(cell(row, "metrics.`score`").inner_text()) for row in range(len(ranked))]
    assert scores == pytest.approx([trial.score for trial in ranked])
    assert len(set(scores)) > 3
    assert tab.get_by_text("★").count() == 1
    assert tab.get_by_text("Expected AUROC on new subjects").is_visible()
    table = tab.locator(".ag-root").bounding_box()
    for column in ("metrics.`score`", "params.`features.bands`"):
        box = cell(0, column).bounding_box()
        assert box["x"] + box["width"] <= table["x"] + table["width"], f"{column} needs scrolling"


def value_at(axis, height):
    """What a reader takes a point on an axis to mean."""
    labels, heights = zip(*axis["ticks"], strict=True)
    if "kernels" in axis["name"]:
        nearest = np.argmin(np.abs(np.array(heights) - height))
        assert abs(heights[nearest] - height) < 2
        return labels[nearest]
    slope, offset = np.polyfit(heights, [float(label) for label in labels], 1)
    return pytest.approx(slope * height + offset, abs=2 * abs(slope))


def test_each_line_of_the_parallel_coordinates_meets_its_own_values(ui, tab):
    if not tab.url.startswith("http"):
        tab.goto(ui.address)
    link = tab.get_by_role("link", name="Settings against score", include_hidden=True).evaluate("link => link.href")
    tab.goto("about:blank")  # A click opens it in a new tab.
    tab.goto(link)
    trials = Leaderboard(ui.ledger).ranked()
    drawn = "document.querySelector('.parcoords canvas.foreground')?.lines"
    tab.wait_for_function(f"{drawn}?.length >= {len(trials)}")
    axes = [axis for axis in tab.eval_on_selector_all(".parcoords .dimension", READ_AXES) if axis["name"] != "uuid"]
    lines = [
        {axis["name"]: value_at(axis, height) for axis, height in zip(axes, heights, strict=True)}
        for heights in tab.evaluate(drawn)
    ]
    assert len(lines) == len(trials)
    for trial in trials:
        model, kernels = trial.config.model, [*trial.config.model["kernels"], "-", "-"]
        own = {f"band.{band}": int(band in trial.config.features["bands"]) for band in BANDS}
        own |= {f"model.kernels.{block + 1}": kernels[block] for block in range(4)}
        own |= {"model.depth": model["depth"], "train.lr": trial.config.train["lr"], "score": trial.score}
        assert own in lines


def test_compare_on_all_trials_draws_the_score_and_none_for_a_pruned_trial(ui, tab):
    runs = sorted(runs_of(ui.workspace, "trial", "made-up"), key=lambda run: int(run.data.tags["eegsweep.trial"]))
    chosen, experiments = json.dumps([run.info.run_id for run in runs]), json.dumps([runs[0].info.experiment_id])
    tab.goto(f"http://127.0.0.1:{ui.port}/#/compare-runs?runs={chosen}&experiments={experiments}")
    plot = tab.wait_for_function("document.querySelector('.pcp-plot')?.data?.[0]").json_value()
    expected = [trial.score if trial.state == "complete" else np.nan for trial in ui.ledger.trials.values()]
    np.testing.assert_allclose(plot["line"]["color"], expected)
    assert [axis["label"] for axis in plot["dimensions"]] == ["band.alpha", "band.beta", "band.delta", "_score"]


def test_all_else_arrives_and_promote_succeeds_with_runs_deleted_and_a_server_that_is_overloaded(
    ui, tmp_path, without_ray, monkeypatch
):
    direct = MlflowClient(f"http://127.0.0.1:{ui.port}", f"http://127.0.0.1:{ui.port}")
    deleted, fit_done = set(), Scheduler.fit_done

    def runs(condition="tags.`eegsweep.kind` != ''"):
        experiment = direct.get_experiment_by_name("small")
        return direct.search_runs([experiment.experiment_id], condition) if experiment else []

    def delete_each_running_trial(scheduler, order, fold):
        if order.key not in deleted:
            wait_until(lambda: runs(f"tags.`eegsweep.key` = '{order.key}'"))
            direct.delete_run(runs(f"tags.`eegsweep.key` = '{order.key}'")[0].info.run_id)
            deleted.add(order.key)
        fit_done(scheduler, order, fold)

    monkeypatch.setattr(Scheduler, "fit_done", delete_each_running_trial)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_JITTER", "0")
    monkeypatch.setenv("EEGSWEEP_WORKSPACE", str(tmp_path / "runs"))
    with overloaded(ui.port, share=0.3) as proxy:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", proxy.address)
        done = invoke("run", write_spec(tmp_path, small_spec()))
        assert done.exit_code == 0
        assert re.search(rf"{proxy.address}/#/experiments/\d+/runs\S+leaderboard", done.stderr), done.stderr
        assert Counter((run.data.tags["eegsweep.kind"], run.info.status) for run in runs()) == {
            ("fold", "FINISHED"): 6,
            ("summary", "FINISHED"): 1,
        }

        proxy.forbidden = "model-versions/create"
        with pytest.raises(sweeps.Failed, match="The refit is kept"):
            sweeps.promote("small", "m")
        proxy.forbidden = None
        monkeypatch.setattr("sweeps.promotion.registering.refit", None)  # A second training would fail.
        assert (sweeps.promote("small", "m").alias, len(direct.search_model_versions("name = 'm'"))) == ("champion", 1)
        (answer,) = sweeps.predict("m", next(tmp_path.glob("runs/simulated/*/s002.edf")))
    assert answer.label in ("control", "patient")
    assert min(proxy.faults[fault] for fault in ("429", "503", "503 late")) > 3
    (winner,) = runs("tags.`eegsweep.kind` = 'trial'")
    assert (winner.info.status, winner.data.tags["eegsweep.best"]) == ("FINISHED", "true")
    version = direct.get_model_version("m", "1")
    assert (version.run_id, "bands beta" in version.description) == (winner.info.run_id, True)
    assert version.source.endswith(json.loads(winner.data.tags["mlflow.log-model.history"])[0]["artifact_path"])
