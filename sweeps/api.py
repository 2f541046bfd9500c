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
    """Store MNE Raw or Epochs objects, or arrays of microvolts, in the workspace. Returns a spec's `data` section.

    `subjects` and `labels` have an entry for each recording, or for each epoch where all are in one object.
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
    """Run or resume a spec file, a recipe or a mapping. `overrides` has dotted keys, as `--set` does."""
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
    """A sweep's trials, and what to expect of its winner on new people."""
    from sweeps.analysis.results import results_of
    from sweeps.ledger.ledger import Ledger

    with public_errors():
        found = Workspace.find(workspace)
        return results_of(Ledger.read(found, sweep), found)


def audit(
    sweep: str, *, permutations: int = 3, workspace: str | Path | None = None, address: str | None = None
) -> "Audit":
    """Run the controls for a sweep's winner. `permutations` is how many times the labels are shuffled."""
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
    """Test two sweeps or registered models against each other, on the subjects that they share."""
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
    """Write one HTML page on a sweep, and log it to MLflow. `export` is a folder for its figures and tables."""
    from sweeps.reporting.report.publishing import publish

    with public_errors():
        return publish(Workspace.find(workspace), sweep, *(Path(to) if to else None for to in (output, export)))


def rebuild(
    sweep: str, trial: int | None = None, fold: int = 0, *, workspace: str | Path | None = None
) -> "tuple[EEGModule, EEGDataModule[Any]]":
    """A trial's untrained LightningModule and its DataModule, by default the winner's, for a Trainer of your own."""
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
    """Refit a sweep's winner on all subjects, and register it as the next version of `model`."""
    from sweeps.promotion.promotion import promote_sweep

    with public_errors():
        found = Workspace.find(workspace)
        return promote_sweep(found, sweep, model, trial=trial, force=force, champion=champion, address=address)


def export(model: str, output: str | Path, *, workspace: str | Path | None = None) -> "Export":
    """Write `MODEL`, `MODEL@alias` or `MODEL/version` into the new folder `output`, as an MLflow model.

    The folder holds no subject ids, predictions or paths of this machine, and is used without a workspace. Returns
    the `model`, its `version`, the `output` folder, and `warnings` about what to check before it is shared.

        sweeps.export("dementia", "dementia-model/")
        answers = sweeps.predict("dementia-model/", ["new.edf"])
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
    """Run `MODEL`, `MODEL@alias` or `MODEL/version` on files, folders, manifests, MNE Raw or Epochs, or arrays.

    `model` may also be a folder that `export` wrote.

    `hints` say what a file does not: sfreq, channel_names, unit, orientation, variable, encoding and decimal.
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
    workspace: str | Path | None = None,
) -> "Evaluation":
    """Score a registered model on another labelled cohort: a path that `init` takes, or a spec's `data` section.

    `overrides` are settings of that section, with dotted keys as `--set` has them. `model` may also be a folder that
    `export` wrote.
    """
    from sweeps.evaluation.evaluating import evaluate_model
    from sweeps.intake.targets import data_settings

    with public_errors():
        return evaluate_model(Workspace.find(workspace), model, data, data_settings(overrides or {}))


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
    """Fit a copy of a registered model to a new site, and register it as the next version of `name`.

    `data` and `overrides` are as for `evaluate`. Where the data has no labels, or `labels` is false, only the input
    statistics are estimated again. With labels it also fits the threshold and the calibration, or a regression's
    offset, keeps what helps, and returns cross-fitted `metrics` beside the `unadapted` ones.

        done = sweeps.adapt("dementia", "second-site/", "dementia-second-site")
        print(done.fitted, done.metrics["balanced_accuracy"].text())
    """
    from sweeps.adaptation.adapting import adapt_model
    from sweeps.intake.targets import data_settings

    with public_errors():
        given = data_settings(overrides or {})
        return adapt_model(Workspace.find(workspace), model, data, name, given, labels=labels, champion=champion)
