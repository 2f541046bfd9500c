"""The Python functions. Each imports what it needs when called, so that `import sweeps` stays quick."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from infra.workspace import Workspace
from sweeps.errors import public_errors

if TYPE_CHECKING:
    from sweeps.analysis.results import Results
    from sweeps.inference.predicting import Prediction
    from sweeps.promotion.promotion import Promotion


def run(
    spec: str | Path | Mapping[str, Any],
    *,
    data: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    workspace: str | Path | None = None,
    address: str | None = None,
) -> "Results":
    """Run or resume a spec file, a recipe or a mapping. `overrides` has dotted keys, as `--set` does."""
    from sweeps.search.launch import launch
    from sweeps.spec.loading import load

    with public_errors():
        return launch(load(spec, data=data, overrides=overrides), Workspace.find(workspace), address)


def results(sweep: str, *, workspace: str | Path | None = None) -> "Results":
    """A sweep's trials, and what to expect of its winner on new people."""
    from sweeps.analysis.results import results_of
    from sweeps.ledger.ledger import Ledger

    with public_errors():
        found = Workspace.find(workspace)
        return results_of(Ledger.read(found, sweep), found)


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


def predict(
    model: str,
    files: str | Path | Sequence[str | Path],
    *,
    threshold: float | None = None,
    output: str | Path | None = None,
    workspace: str | Path | None = None,
    **hints: Any,
) -> "list[Prediction]":
    """Run `MODEL`, `MODEL@alias` or `MODEL/version` on recordings.

    `hints` say what a file does not: sfreq, channel_names, unit, orientation, variable, encoding and decimal.
    """
    from datamodules.records import ReadHints
    from sweeps.inference.predicting import predict_files
    from sweeps.spec.checked import checked

    with public_errors():
        paths = [files] if isinstance(files, str | Path) else files
        folder = Path(output) if output else None
        return predict_files(Workspace.find(workspace), model, paths, checked(ReadHints, hints), threshold, folder)
