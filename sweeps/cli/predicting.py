"""Commands that run a registered model."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweeps.cli import terminal
from sweeps.cli.data_options import HINTS, LAYOUT, SKIP, Flags, overrides_from, with_flags
from sweeps.cli.terminal import JsonOption, SetOption, WorkspaceOption, command, print_json
from sweeps.escaping import shell_words

if TYPE_CHECKING:
    from sweeps.evaluation.evaluation import Evaluation

ModelArgument = Annotated[str, typer.Argument(help="A registered model, as MODEL, MODEL@alias or MODEL/version.")]
ThresholdOption = Annotated[
    float | None,
    typer.Option(
        help="The probability of the positive class from which the answer is positive. Default: the model's own "
        "threshold."
    ),
]
ModelOrFolderArgument = Annotated[
    str,
    typer.Argument(help="A registered model, as MODEL, MODEL@alias or MODEL/version, or a folder that `export` wrote."),
]


@with_flags(SKIP | HINTS)
def predict(
    model: ModelOrFolderArgument,
    files: Annotated[
        list[str], typer.Argument(help="The raw recordings, as files, folders or manifests.", metavar="FILE...")
    ],
    threshold: ThresholdOption = None,
    output: Annotated[
        Path | None,
        typer.Option(
            help="The folder for the events or annotations that the model finds. Default: a folder in the workspace."
        ),
    ] = None,
    table: Annotated[
        Path | None, typer.Option(help="Write the answers to this CSV file, with a row for each recording.")
    ] = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
    *,
    flags: Flags,
) -> None:
    """Apply a registered or exported model to raw recordings."""
    with command():
        import sweeps

        answers = sweeps.predict(
            model,
            files,
            threshold=threshold,
            output=output,
            table=table,
            workspace=workspace,
            **flags,
        )
        if as_json:
            print_json(answers)
            return
        who = ["subject"] if any(answer.subject for answer in answers) else []
        in_time = [] if answers[0].events is None else ["events", "written to"]
        stated = [re.sub("^p_(.*)", r"p(\1)", name) for name in answers[0].row()]
        shown = terminal.table("file", *who, *stated, *in_time)
        for answer in answers:
            subject = [answer.subject] if who else []
            found = [] if answer.events is None else [str(len(answer.events)), answer.output]
            form = ".3f" if answer.probabilities else ".4g"
            cells = (cell if isinstance(cell, str) else f"{cell:{form}}" for cell in answer.row().values())
            shown.add_row(answer.file, *subject, *cells, *found)
        terminal.console().print(shown)
        if answers[0].value is not None:
            print(
                "The columns low and high are the ends of a 90% prediction interval, which should contain the true "
                "value for about 9 in 10 recordings."
            )


@with_flags(LAYOUT | SKIP | HINTS)
def evaluate(
    model: ModelOrFolderArgument,
    data: Annotated[Path, typer.Argument(help="A labelled cohort, in any layout that `init` accepts.")],
    threshold: ThresholdOption = None,
    assignments: SetOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
    *,
    flags: Flags,
) -> None:
    """Score a registered or exported model on another labelled cohort."""
    with command():
        import sweeps
        from datamodules.messages import warn_grouped

        overrides = overrides_from(assignments, flags)
        evaluation = sweeps.evaluate(model, data, overrides=overrides, threshold=threshold, workspace=workspace)
        warn_grouped(evaluation.notes, terminal.ALL_IN_JSON)
        if as_json:
            print_json(evaluation)
        else:
            _print_evaluation(evaluation)


def _print_evaluation(found: "Evaluation") -> None:
    cut = "taking the most probable class" if found.threshold is None else f"a threshold of {found.threshold:.3f}"
    print(f"{found.model}/{found.version} on {found.data}: {found.subjects} subjects, {found.recordings} recordings.")
    how = f"The model assigns labels by {cut}."
    if found.interval_coverage is not None:
        how = (
            f"The 90% prediction intervals contain the true value for {found.interval_coverage:.0%} of the recordings."
        )
    terminal.paragraph(f"{how} The 95% intervals below show the uncertainty that comes from the number of subjects.")
    print()
    scores = terminal.table(
        "metric", f"this cohort, by {found.unit}", f"the sweep's estimate, by {found.expected_unit}", "chance"
    )
    for metric in sorted(found.metrics, key=lambda name: name != found.metric):
        expected = found.expected.get(metric)
        chance = f"{found.chance[metric]:.3f}" if metric in found.chance else ""
        scores.add_row(metric, found.metrics[metric].text(), expected.text() if expected else "not known", chance)
    terminal.console().print(scores)
    print()
    aspects = terminal.table("", "training cohort", "this cohort", "")
    for aspect, difference in found.differences.items():
        aspects.add_row(aspect, difference.training, difference.cohort, "differs" if difference.differs else "")
    terminal.console().print(aspects)
    if found.seen_subjects:
        print(f"\n{len(found.seen_subjects)} of these subjects have the id of a training subject.")
    if found.failures:
        print()
    for failure in found.failures:
        terminal.paragraph(failure, style="bold red")
    if found.suggestion:
        print()
        terminal.paragraph(found.suggestion)


@with_flags(LAYOUT | SKIP | HINTS)
def adapt(
    model: ModelArgument,
    data: Annotated[Path, typer.Argument(help="The recordings of the new site, with or without labels.")],
    name: Annotated[
        str, typer.Option("--as", metavar="NAME", help="The name under which the adapted copy is registered.")
    ],
    no_labels: Annotated[
        bool, typer.Option("--no-labels", help="Ignore the labels of the data, and adapt only the input statistics.")
    ] = False,
    champion: Annotated[
        bool, typer.Option("--champion", help="Give the copy the alias champion, even if NAME already has a champion.")
    ] = False,
    assignments: SetOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
    *,
    flags: Flags,
) -> None:
    """Fit a copy of a registered model to the data of a new site, and register the copy."""
    with command():
        import sweeps
        from datamodules.messages import warn_grouped

        overrides = overrides_from(assignments, flags)
        done = sweeps.adapt(
            model, data, name, labels=not no_labels, champion=champion, overrides=overrides, workspace=workspace
        )
        warn_grouped(done.notes, terminal.ALL_IN_JSON)
        if as_json:
            print_json(done)
            return
        print(f"{done.origin} on {done.data}: {done.subjects} subjects, {done.recordings} recordings.")
        print(done.what_was_fitted())
        if done.metrics and done.unadapted:
            scores = terminal.table("metric", "adapted, cross-fitted", "unadapted")
            for metric in sorted(done.metrics, key=lambda one: one != done.metric):
                scores.add_row(metric, done.metrics[metric].text(), done.unadapted[metric].text())
            terminal.console().print("", scores, "", sep="\n")
            terminal.paragraph(
                "Cross-fitted means that each subject was scored by an adaptation fitted on other subjects. Each "
                "fold chooses its own adjustments, so the two columns can differ even if none was kept in the end."
            )
        print(f"Registered {done.model}/{done.version} as {done.alias}. {done.reason}")
        terminal.next_commands(workspace, f"predict {shell_words(f'{done.model}@{done.alias}')} FILE...")
