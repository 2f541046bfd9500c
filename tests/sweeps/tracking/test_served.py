"""A real MLflow server, started by `eegsweep ui`: its pages in a browser, and a sweep sent to it through faults."""

import json
import re
import shutil
from collections import Counter
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import yaml
from mlflow import MlflowClient

import sweeps
from datamodules import Simulated
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.housekeeping.showing import first_page
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.search.scheduler import Scheduler
from tests.ledgers import make_ledger
from tests.servers import free_port, overloaded
from tests.sweeping import invoke, ledger_of, run_in_process, runs_of, small_spec, start, wait_until, write_spec

pytestmark = [pytest.mark.xdist_group("served"), pytest.mark.linux("stopping the server with SIGTERM")]
STEPS = 15
LAPTOP = {"width": 1366, "height": 768}
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def sweep_the_starter(folder, workspace):
    """The spec that `init` writes, with fewer folds and steps. Its winner is then promoted, reported and evaluated."""
    for seed, name in enumerate(("first", "second")):
        Simulated(path=folder / name, subjects=20, seconds=8, n_channels=3, effect=0.6, seed=seed).prepare_data()
    path = folder / "starter.yaml"
    assert invoke("init", folder / "first" / "manifest.csv", "--output", path, "--workspace", workspace).exit_code == 0
    spec = yaml.safe_load(path.read_text(encoding="utf-8"))
    for network in spec["model"]["choice"][-2:]:
        network["train"]["steps"] = STEPS
    spec["validation"]["folds"] = 2
    with pytest.MonkeyPatch.context() as patch:
        run_in_process(patch)
        results = sweeps.run(write_spec(folder, spec), workspace=workspace)
    sweeps.promote("starter", "winner", force=True, workspace=workspace)
    evaluation = sweeps.evaluate("winner", folder / "second" / "manifest.csv", workspace=workspace)
    return results, evaluation


@pytest.fixture(scope="module")
def ui(tmp_path_factory, empty_store):
    """A workspace with the starter's sweep, and with a small sweep that has a pruned and a failed trial."""
    folder, port = tmp_path_factory.mktemp("ui"), free_port()
    (workspace := folder / "workspace").mkdir()
    shutil.copy(empty_store, workspace)
    results, evaluation = sweep_the_starter(folder, workspace)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sweeps.reporting.report.publishing._LOCAL_UI", f"http://127.0.0.1:{port}")
        report = sweeps.report("starter", workspace=workspace)
    other = make_ledger(workspace, trials=2, pruned=1, failed=1, effect=2.0, validation={"folds": 2})
    assert "leaderboard" in first_page(Store.of(Workspace(workspace)), "made-up"), (
        "`ui` sends a sweep that MLflow lacks"
    )
    process = start("ui", "starter", "--port", port, "--workspace", workspace)
    try:
        printed = [re.search(r"http://\S+", process.stdout.readline()) for _ in range(2)]
        assert all(printed), process.communicate()
        family = psutil.Process(process.pid).children(recursive=True)
        yield SimpleNamespace(
            address=printed[0][0],
            all_sweeps=printed[1][0],
            port=port,
            family=family,
            workspace=workspace,
            ranked=Leaderboard(ledger_of(workspace, "starter")).ranked(),
            results=results,
            evaluation=evaluation,
            report=report,
            other=other,
        )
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
TOO_WIDE = """
[document.documentElement, ...document.querySelectorAll(".wide")]
    .filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.closest("[id]")?.id)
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
        page = browser.new_page(viewport=LAPTOP)
        page.set_default_timeout(120_000)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
        page.add_init_script(RECORD_LINES)
        yield page
        browser.close()


def test_the_ui_listens_on_loopback_only(ui):
    links = [link for process in ui.family for link in process.net_connections()]
    assert {link.laddr.ip for link in links if link.status == "LISTEN"} == {"127.0.0.1"}


def cell(tab, row, column):
    return tab.locator(f'[row-index="{row}"] [col-id="{column}"]')


def visit(tab, address):
    """MLflow applies a saved view only when the page loads."""
    tab.goto("about:blank")
    tab.goto(address)


def follow(tab, name):
    """A click would open the link in a new tab. Above the runs, links are hidden until the description is expanded."""
    visit(tab, tab.get_by_role("link", name=name, exact=True, include_hidden=True).evaluate("link => link.href"))


def test_the_printed_address_shows_the_estimate_the_members_and_the_searched_settings_with_no_click(ui, tab):
    visit(tab, ui.address)
    scores = [float(cell(tab, row, "metrics.`score`").inner_text()) for row in range(8)]
    assert scores == pytest.approx([trial.score for trial in ui.ranked[:8]], abs=1e-3)
    assert len(ui.results.members) > 1 and {trial.state for trial in ui.results.trials} == {"complete"}
    assert tab.get_by_text(f"Expected AUROC on new subjects: {ui.results.estimate.text()}").is_visible()
    tab.set_viewport_size({"width": 1920, "height": 1400})  # It has room for all rows, and for the Assistant panel.
    tab.locator(f'[row-index="{len(ui.ranked) - 1}"]').first.wait_for()
    names = tab.locator('[row-index] [col-id="attributes.`Run Name`"]').all_inner_texts()
    settings = ("model.kind", "features.bands", "model.kernels", "model.depth")
    boxes = {name: cell(tab, 0, f"params.`{name}`").bounding_box() for name in settings}
    tab.set_viewport_size(LAPTOP)
    assert {int(re.search(r"trial-(\d+)", name)[1]) for name in names if "★" in name} == set(ui.results.members)
    for name, box in boxes.items():
        assert box["x"] + box["width"] <= LAPTOP["width"], f"{name} needs scrolling on a laptop"


def value_at(axis, height):
    """What a reader takes a point on an axis to mean."""
    labels, heights = zip(*axis["ticks"], strict=True)
    if "kernels" in axis["name"]:
        nearest = np.argmin(np.abs(np.array(heights) - height))
        assert abs(heights[nearest] - height) < 2
        return labels[nearest]
    slope, offset = np.polyfit(heights, [float(label) for label in labels], 1)
    return pytest.approx(slope * height + offset, abs=2 * abs(slope))


def test_the_chart_of_kernels_and_depth_draws_each_cnn_at_its_own_values(ui, tab):
    visit(tab, ui.address)
    follow(tab, "Settings against score")
    tab.set_viewport_size({"width": 1366, "height": 2400})  # A chart is drawn only when it is in view.
    tab.get_by_text("Depth and kernels of rect_cnn").or_(tab.get_by_text("Kernels and depth of rect_cnn")).wait_for()
    trials = [trial for trial in ui.ranked if trial.config.model["kind"] == "rect_cnn"]
    chart = tab.locator(".parcoords", has_text="model.depth")
    canvas = chart.locator("canvas.foreground").element_handle()
    tab.wait_for_function(f"canvas => canvas.lines?.length >= {len(trials)}", arg=canvas)
    axes = [axis for axis in chart.locator(".dimension").evaluate_all(READ_AXES) if axis["name"] != "uuid"]
    lines = [
        {axis["name"]: value_at(axis, height) for axis, height in zip(axes, heights, strict=True)}
        for heights in canvas.evaluate("canvas => canvas.lines")
    ]
    tab.set_viewport_size(LAPTOP)
    assert len(lines) == len(trials) == 5
    for trial in trials:
        model, kernels = trial.config.model, [*trial.config.model["kernels"], "-", "-"]
        own = {f"model.kernels.{block + 1}": kernels[block] for block in range(3)}
        assert own | {"model.depth": model["depth"], "score": trial.score} in lines


def test_the_learning_curves_are_lines_of_several_steps_and_only_of_networks(ui, tab):
    visit(tab, ui.address)
    follow(tab, "Learning curves")
    drawn = "document.querySelector('.js-plotly-plot')?.data"
    curves = tab.wait_for_function(f"{drawn}?.length >= 10 && {drawn}.every(line => line.x.length) && {drawn}")
    assert {tuple(curve["x"]) for curve in curves.json_value()} == {(5, 10, STEPS)}


def compared(ui, tab, sweep):
    runs = sorted(runs_of(ui.workspace, "trial", sweep), key=lambda run: int(run.data.tags["eegsweep.trial"]))
    chosen, experiments = json.dumps([run.info.run_id for run in runs]), json.dumps([runs[0].info.experiment_id])
    visit(tab, f"http://127.0.0.1:{ui.port}/#/compare-runs?runs={chosen}&experiments={experiments}")
    return tab.wait_for_function("document.querySelector('.pcp-plot')?.data?.[0]").json_value()


def test_compare_on_all_trials_draws_the_score_and_none_for_a_pruned_trial(ui, tab):
    plot = compared(ui, tab, "starter")
    assert plot["dimensions"][-1]["label"] == "_score"
    np.testing.assert_allclose(plot["line"]["color"], [trial.score for trial in ui.results.trials])
    expected = [trial.score if trial.state == "complete" else np.nan for trial in ui.other.trials.values()]
    np.testing.assert_allclose(compared(ui, tab, "made-up")["line"]["color"], expected)


def test_one_table_has_every_sweeps_estimate(ui, tab):
    visit(tab, ui.all_sweeps)
    columns = ("attributes.`Experiment Name`", "metrics.`estimate`")
    shown = dict([cell(tab, row, column).inner_text() for column in columns] for row in range(2))
    estimates = {name: sweeps.results(name, workspace=ui.workspace).estimate.value for name in ("starter", "made-up")}
    assert {name: float(text) for name, text in shown.items()} == pytest.approx(estimates, abs=1e-3)


def test_links_lead_from_the_report_to_the_card_its_evaluation_the_sweep_and_back(ui, tab):
    visit(tab, ui.report.as_uri())
    follow(tab, "Model card of winner/1")
    tab.get_by_text(f"Expected AUROC by subject: {ui.results.estimate.text()}").wait_for()
    for member in ui.results.members:
        tab.get_by_text(f"Trial {member} of the sweep starter").wait_for()
    follow(tab, "details")
    auroc = ui.evaluation.metrics["auroc"]
    tab.get_by_text(f"20 subjects: AUROC {auroc.text()}").wait_for()
    assert ui.evaluation.run_id in tab.url
    sweep = tab.get_by_role("link", name="Leaderboard of the sweep").evaluate("link => link.href")
    follow(tab, "Evaluations of winner")
    assert float(cell(tab, 0, "metrics.`auroc`").inner_text()) == pytest.approx(auroc.value, abs=1e-3)
    assert sweep == ui.address
    visit(tab, sweep)
    tab.get_by_role("link", name="Model card of winner/1", include_hidden=True).wait_for(state="attached")
    follow(tab, "Report")
    assert tab.frame_locator(".mlflow-html-iframe").locator("h1").inner_text() == "starter"


def test_the_starters_report_fits_a_phone_and_draws_each_folds_curve(ui, tab):
    visit(tab, ui.report.as_uri())
    tab.set_viewport_size({"width": 390, "height": 800})
    too_wide = tab.evaluate(TOO_WIDE)
    tab.set_viewport_size(LAPTOP)
    assert too_wide == []
    assert tab.locator("svg[aria-label='Loss by step'] polyline").count() == 2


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
