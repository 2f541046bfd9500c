"""The Python functions. Each imports what it needs when called, so that `import sweeps` stays quick."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from infra.workspace import Workspace
from sweeps.errors import Refused, public_errors

if TYPE_CHECKING:
    from datamodules.base import EEGDataModule
    from lightning_modules.base import EEGModule
    from sweeps.adaptation.outcome import Adaptation
    from sweeps.analysis.comparison import Comparison
    from sweeps.analysis.results import Conclusion, Results
    from sweeps.checks.check import Audit
    from sweeps.evaluation.evaluation import Evaluation
    from sweeps.explaining.explanation import Explanation
    from sweeps.exporting.writing import Export
    from sweeps.inference.predicting import Prediction
    from sweeps.promotion.outcome import Promotion
    from sweeps.search.progress import Progress
    from sweeps.spec.loading import Loaded


def cohort(
    recordings: Any,
    *,
    subjects: Iterable[Any],
    labels: Iterable[Any] | None = None,
    sfreq: float | None = None,
    channel_names: Sequence[str] | None = None,
    workspace: str | Path | None = None,
) -> dict[str, Any]:
    """Store recordings that are in memory in the workspace, so that a sweep can read them.

    Args:
        recordings: MNE `Raw` or `Epochs` objects, or arrays of microvolts. Give a list of them, or else one `Epochs`
            object or one array of shape (epochs, channels, samples).
        subjects: The subject of each item of the list, or of each epoch where all epochs are in one object.
        labels: The labels, in the same order as `subjects`. An item's label may be a list with a label for each of its
            epochs. Without labels, `Epochs` are labelled by their events.
        sfreq: The sampling rate of arrays, in Hz.
        channel_names: The channel names of arrays.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.

    Returns:
        The `data` section of a spec that reads these recordings.

    Example:
        import numpy as np
        import sweeps

        epochs = np.random.default_rng(0).normal(scale=20, size=(20, 2, 1024))
        labels = ["patient", "control"] * 10
        data = sweeps.cohort(epochs, subjects=range(20), labels=labels, sfreq=128, channel_names=["C3", "C4"])
        spec = {"name": "noise", "data": data, "model": "linear"}
    """
    from datamodules.records import ReadHints
    from sweeps.errors import checked
    from sweeps.intake.memory import store_cohort

    with public_errors():
        hints = checked(ReadHints, {"sfreq": sfreq, "channel_names": channel_names})
        return store_cohort(Workspace.find(workspace), recordings, subjects, labels, hints)


def run(
    spec: str | Path | Mapping[str, Any],
    *,
    data: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    workspace: str | Path | None = None,
    address: str | None = None,
) -> "Results":
    """Run a sweep, or resume it if the workspace already holds a sweep of that name.

    Args:
        spec: The path of a spec file, the name of a recipe, or a spec as a dictionary.
        data: The folder or table of the data. It replaces the spec's `data.path`.
        overrides: Settings to change, by dotted keys such as `train.epochs`.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.
        address: The address of a Ray cluster to train on. The default is `RAY_ADDRESS`, or else this machine alone.

    Returns:
        The sweep's results, as `results` returns them.

    Example:
        import sweeps

        results = sweeps.run("demo", overrides={"name": "mine", "search.trials": 4})
        print(results.best, results.estimate.low, results.estimate.high)
    """
    from sweeps.spec.loading import load

    with public_errors():
        return run_loaded(load(spec, data=data, overrides=overrides), spec, Workspace.find(workspace), address)


def run_loaded(
    loaded: "Loaded",
    spec: object,
    workspace: Workspace,
    address: str | None,
    on_progress: Callable[["Progress"], object] = lambda _: None,
) -> "Results":
    """What `run` and the command line share. It is not public."""
    from sweeps.search.launch import launch

    def draw(conclusion: "Conclusion") -> None:
        from sweeps.reporting.figures import draw_figures

        draw_figures(conclusion)

    return launch(loaded, workspace, address, spec=spec, on_progress=on_progress, on_searched=draw)


def results(sweep: str, *, workspace: str | Path | None = None) -> "Results":
    """Read a sweep's trials, and estimate the winner's score on new subjects.

    Args:
        sweep: The name of a sweep.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.

    Returns:
        An object with the fields of `eegsweep results --json`. `trials` lists the trials, `best` is the number of the
        best trial, and `estimate` is the expected score on new subjects with its 95% interval. The method `to_frame()`
        gives a data frame with a row for each trial, and `predictions()` gives the winner's out-of-fold prediction for
        each unit.

    Example:
        import sweeps

        results = sweeps.results("demo")
        print(results.to_frame().head())
        print(results.predictions().head())
    """
    from sweeps.analysis.results import results_of
    from sweeps.ledger.ledger import Ledger

    with public_errors():
        found = Workspace.find(workspace)
        return results_of(Ledger.read(found, sweep), found)


def audit(
    sweep: str, *, permutations: int = 3, workspace: str | Path | None = None, address: str | None = None
) -> "Audit":
    """Check whether the winner's score could come from something other than the condition, such as a confound.

    Args:
        sweep: The name of a sweep.
        permutations: How many times the winner is trained again on shuffled labels.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.
        address: The address of a Ray cluster to train on. The default is `RAY_ADDRESS`, or else this machine alone.

    Returns:
        An object with the fields of `eegsweep audit --json`. Each of its `checks` has a `name`, says whether it is
        `flagged`, and explains the finding in `detail`.

    Example:
        import sweeps

        for check in sweeps.audit("demo", permutations=1).checks:
            print(check.name, check.flagged, check.detail)
    """
    from infra.tracking import Store
    from sweeps.auditing.auditor import audit_sweep
    from sweeps.ledger.ledger import Ledger
    from sweeps.promotion.updating import update_cards

    if permutations < 1:
        raise Refused(f"permutations: {permutations} is too few. Use 1 or more.")
    with public_errors():
        found = Workspace.find(workspace)
        done = audit_sweep(found, sweep, address, permutations)
        update_cards(Ledger.read(found, sweep), Store.of(found))
        return done


def compare(a: str, b: str, *, metric: str | None = None, workspace: str | Path | None = None) -> "Comparison":
    """Test whether two sweeps or registered models differ significantly, on the subjects that they share.

    Args:
        a: A sweep, or a registered model as `MODEL`, `MODEL@alias` or `MODEL/version`.
        b: The sweep or model to compare it with.
        metric: The metric to compare. The default is the metric that ranked the trials of `a`.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.

    Returns:
        An object with the fields of `eegsweep compare --json`. `difference` is the expected score of `a` minus that of
        `b`, with its interval, and `p_value` tests it. `better` names the better of the two, and is None where they do
        not differ significantly.

    Example:
        import sweeps

        sweeps.run("demo", overrides={"name": "delta", "features.bands": ["delta"]})
        comparison = sweeps.compare("demo", "delta")
        print(comparison.better, comparison.p_value)
    """
    from sweeps.analysis import comparison

    with public_errors():
        return comparison.compare(Workspace.find(workspace), a, b, metric)


def report(
    sweep: str,
    *,
    output: str | Path | None = None,
    export: str | Path | None = None,
    workspace: str | Path | None = None,
) -> Path:
    """Write a report on a sweep as one HTML page that opens offline, and log it to MLflow.

    Args:
        sweep: The name of a sweep.
        output: A file to which the page is written, as well as to the workspace.
        export: A folder to which the figures (SVG) and the tables (CSV) are copied.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.

    Returns:
        The path of the page.

    Example:
        import sweeps

        page = sweeps.report("demo", output="demo.html", export="demo-figures")
    """
    from sweeps.reporting.report.publishing import publish

    with public_errors():
        return publish(Workspace.find(workspace), sweep, *(Path(to) if to else None for to in (output, export)))


def explain(sweep: str, *, output: str | Path | None = None, workspace: str | Path | None = None) -> "Explanation":
    """Find which bands, electrodes and clinical markers a sweep's winner relies on. Its folds are trained again.

    Args:
        sweep: The name of a sweep in the workspace.
        output: The .svg, .png or .pdf file for the figure. The default is a file in the sweep's folder.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.

    Returns:
        An object with the fields of `eegsweep explain --json`. `bands`, `channels` and `markers` hold each part's
        contribution to the score, and `stand_out` lists the significant ones.

    Example:
        import sweeps

        print(sweeps.explain("demo").bands)
    """
    from sweeps.explaining.explanation import explain_sweep

    with public_errors():
        return explain_sweep(Workspace.find(workspace), sweep, None if output is None else Path(output))


def rebuild(
    sweep: str, trial: int | None = None, fold: int = 0, *, workspace: str | Path | None = None
) -> "tuple[EEGModule, EEGDataModule[Any]]":
    """Rebuild one fold of a trial, so that you can train it with a Lightning Trainer of your own.

    Args:
        sweep: The name of a sweep.
        trial: The number of a trial. The default is the winner.
        fold: The number of the fold, counted from 0.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.

    Returns:
        The untrained LightningModule, with the fold's initial weights, and the fold's LightningDataModule.

    Example:
        import pytorch_lightning as pl
        import sweeps

        model, data = sweeps.rebuild("demo", fold=1)
        pl.Trainer(**model.trainer_settings()).fit(model, datamodule=data)
    """
    from sweeps.trials.rebuilding import rebuild_fold

    with public_errors():
        return rebuild_fold(Workspace.find(workspace), sweep, trial, fold)


def promote(
    sweep: str,
    model: str,
    *,
    trial: int | None = None,
    force: bool = False,
    champion: bool = False,
    workspace: str | Path | None = None,
    address: str | None = None,
) -> "Promotion":
    """Train a sweep's winner again on all subjects, and register it as the next version of a model.

    Args:
        sweep: The name of a sweep.
        model: The name under which the model is registered.
        trial: The number of a trial to promote instead of the winner.
        force: Promote even if the split leaks or the score does not differ from chance. This is recorded on the
            version.
        champion: Give this version the alias `champion`, even if it does not beat the current champion.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.
        address: The address of a Ray cluster to train on. The default is `RAY_ADDRESS`, or else this machine alone.

    Returns:
        An object with the fields of `eegsweep promote --json`, such as the `version`, its `alias`, the `reason` for
        that alias, and the `estimate` of its score on new subjects.

    Example:
        import sweeps

        promotion = sweeps.promote("demo", "my-model")
        print(promotion.version, promotion.alias)
    """
    from sweeps.promotion.promotion import promote_sweep

    with public_errors():
        found = Workspace.find(workspace)
        return promote_sweep(found, sweep, model, trial=trial, force=force, champion=champion, address=address)


def export(model: str, output: str | Path, *, workspace: str | Path | None = None) -> "Export":
    """Write a registered model into a new folder, as an MLflow model that works without the workspace.

    The folder holds no subject ids, predictions or paths of this machine.

    Args:
        model: A registered model, as `MODEL`, `MODEL@alias` or `MODEL/version`.
        output: The new folder to write.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.

    Returns:
        An object with the `model`, its `version`, the `output` folder, and `warnings` about what to check before you
        share the folder.

    Example:
        import sweeps

        sweeps.export("demo", "demo-model")
        answers = sweeps.predict("demo-model", "eegsweep-runs/simulated/new/s001.edf")
    """
    from sweeps.exporting.writing import export_model

    with public_errors():
        return export_model(Workspace.find(workspace), model, Path(output))


def predict(
    model: str | Path,
    files: Any,
    *,
    threshold: float | None = None,
    output: str | Path | None = None,
    table: str | Path | None = None,
    skip_bad_files: bool = False,
    workspace: str | Path | None = None,
    **hints: Any,
) -> "list[Prediction]":
    """Apply a registered or exported model to raw recordings.

    Args:
        model: A registered model, as `MODEL`, `MODEL@alias` or `MODEL/version`, or a folder that `export` wrote.
        files: One recording or a list of them. Each may be a file, a folder, a manifest, an MNE `Raw` or `Epochs`
            object, or an array.
        threshold: The probability of the positive class from which the answer is positive. The default is the model's
            own threshold.
        output: The folder for the events or annotations that the model finds. The default is in the workspace.
        table: A CSV file to write, with a row for each recording.
        skip_bad_files: Leave out the recordings that cannot be used, instead of raising an error.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.
        **hints: What a file does not state about itself: `sfreq`, `channel_names`, `unit`, `orientation`, `variable`,
            `encoding` and `decimal`, as in a spec's `data` section.

    Returns:
        An answer for each recording, with its `file` and any `warnings`. A classifier gives a `label` and
        `probabilities`. A regression gives a `value`, and the `low` and `high` ends of a 90% prediction interval. Where
        labels mark time, `events` lists what was found.

    Example:
        import sweeps

        for answer in sweeps.predict("demo", ["eegsweep-runs/simulated/new/s001.edf"]):
            print(answer.label, answer.probabilities)
    """
    from datamodules.readers.objects import is_in_memory
    from datamodules.records import ReadHints
    from sweeps.errors import checked
    from sweeps.evaluation.batch import predict_all

    with public_errors():
        sources = [files] if isinstance(files, str | Path) or is_in_memory(files) else list(files)
        return predict_all(
            Workspace.find(workspace),
            model,
            sources,
            checked(ReadHints, hints),
            threshold=threshold,
            output=Path(output) if output else None,
            table=Path(table) if table else None,
            skip_bad_files=skip_bad_files,
        )


def evaluate(
    model: str | Path,
    data: str | Path | Mapping[str, Any],
    *,
    overrides: Mapping[str, Any] | None = None,
    threshold: float | None = None,
    workspace: str | Path | None = None,
) -> "Evaluation":
    """Score a registered or exported model on another labelled cohort.

    Args:
        model: A registered model, as `MODEL`, `MODEL@alias` or `MODEL/version`, or a folder that `export` wrote.
        data: A path that `eegsweep init` accepts, or the `data` section of a spec.
        overrides: Settings of that section to change, by dotted keys such as `data.label_column`.
        threshold: A threshold to use in place of the model's own, as for `predict`. The result is then logged to
            MLflow, but not added to the model card.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.

    Returns:
        An object with the fields of `eegsweep evaluate --json`. `metrics` holds each score with its interval,
        `expected` holds what the sweep expected on new subjects, and `differences` says how this cohort differs from
        the training data.

    Example:
        import sweeps

        evaluation = sweeps.evaluate("demo", "eegsweep-runs/simulated/new")
        print(evaluation.metrics["auroc"].text())
    """
    from sweeps.evaluation.evaluating import evaluate_model
    from sweeps.intake.targets import data_settings

    with public_errors():
        return evaluate_model(Workspace.find(workspace), model, data, data_settings(overrides or {}), threshold)


def adapt(
    model: str,
    data: str | Path | Mapping[str, Any],
    name: str,
    *,
    labels: bool = True,
    champion: bool = False,
    overrides: Mapping[str, Any] | None = None,
    workspace: str | Path | None = None,
) -> "Adaptation":
    """Fit a copy of a registered model to the data of a new site, and register the copy.

    Without labels, only the input statistics are estimated again. With labels, the threshold and the calibration, or a
    regression's offset, are fitted too, and only the changes that help are kept.

    Args:
        model: A registered model, as `MODEL`, `MODEL@alias` or `MODEL/version`.
        data: A path that `eegsweep init` accepts, or the `data` section of a spec.
        name: The name under which the copy is registered.
        labels: Whether to use the labels of the data, if it has any.
        champion: Give the copy the alias `champion`, even if `name` already has a champion.
        overrides: Settings of the `data` section to change, by dotted keys such as `data.label_column`.
        workspace: The workspace folder. The default is `EEGSWEEP_WORKSPACE`, or else `./eegsweep-runs`.

    Returns:
        An object with the fields of `eegsweep adapt --json`, such as the copy's `version` and what was `fitted`. With
        labels, `metrics` holds the copy's cross-fitted scores, and `unadapted` holds those of the original on the same
        subjects. Without labels, both are None.

    Example:
        import sweeps

        site = {"dataset": "simulated", "path": "second-site", "seed": 2}
        adaptation = sweeps.adapt("demo", site, "demo-second-site")
        print(adaptation.fitted, adaptation.metrics["balanced_accuracy"].text())
    """
    from sweeps.adaptation.adapting import adapt_model
    from sweeps.intake.targets import data_settings

    with public_errors():
        given = data_settings(overrides or {})
        return adapt_model(Workspace.find(workspace), model, data, name, given, labels=labels, champion=champion)
