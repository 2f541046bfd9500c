"""Commands for a Ray cluster: start its nodes, and hand it sweeps."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from sweeps.cli.terminal import JsonOption, SetOption, SpecArgument, command, print_json
from sweeps.escaping import shell_words

if TYPE_CHECKING:
    from infra.jobs import Jobs, JobState

_UrlOption = Annotated[
    str | None,
    typer.Option(
        "--address",
        metavar="URL",
        help="The address of the Ray dashboard on the head node. Default: $RAY_API_SERVER_ADDRESS, or else "
        "`http://127.0.0.1:8265`.",
    ),
]
_FollowOption = Annotated[
    bool, typer.Option("--follow", help="Print the job's log until the job ends, and exit with its exit code.")
]
_JobArgument = Annotated[str, typer.Argument(help="The job id that `eegsweep submit` printed.", metavar="ID")]
_LEFT_RUNNING = "Interrupted. A job that was already submitted keeps running. To stop it, run `eegsweep job stop ID`."

_job = typer.Typer(help="See, follow or stop a submitted sweep.", no_args_is_help=True)


def add_commands(app: typer.Typer, panel: str) -> None:
    passing_on = {"allow_extra_args": True, "ignore_unknown_options": True}
    app.command(rich_help_panel=panel, context_settings=passing_on, options_metavar="[RAY START OPTIONS]")(node)
    app.command(hidden=True)(await_nodes)
    app.command(rich_help_panel=panel)(submit)
    app.add_typer(_job, name="job", rich_help_panel=panel)


def node(context: typer.Context) -> None:
    """Start a Ray node that requires a token and contacts no outside service.

    It accepts the options of `ray start`.
    """
    with command("Stopped."):
        from infra.ray_node import start_node

        start_node(context.args)


def await_nodes(address: str, count: int, seconds: float = 300) -> None:
    """Wait until all the cluster's nodes have joined. sweep.sbatch runs this."""
    with command():
        from infra import ray_session

        ray_session.await_nodes(address, count, seconds)


def submit(
    spec: SpecArgument,
    data: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="The path of the data on the cluster's nodes. It replaces the spec's data.path."
        ),
    ] = None,
    assignments: SetOption = None,
    address: _UrlOption = None,
    workspace: Annotated[
        str | None,
        typer.Option(
            metavar="PATH",
            help="The workspace on the head node. Default: its $EEGSWEEP_WORKSPACE, or else its ~/eegsweep-runs.",
        ),
    ] = None,
    follow: _FollowOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a sweep as a job on a cluster, so that it continues without this machine.

    Submitting the same spec again resumes the sweep.
    """
    with command(_LEFT_RUNNING):
        from infra.jobs import Jobs
        from sweeps.search import submitting
        from sweeps.spec.loading import parse_overrides

        loaded = submitting.load_for_cluster(spec, data, parse_overrides(assignments or []))
        jobs = Jobs(address)
        job = submitting.submit(jobs, loaded, workspace)
        where = f" --address {shell_words(str(jobs))}" if address else ""
        print(f"Submitted {loaded.spec.name} to {jobs}.", file=sys.stderr)
        if not as_json:
            print(job, flush=True)
        if follow:
            for text in jobs.follow(job):
                print(text, end="", file=sys.stderr, flush=True)
        else:
            steps = (f"  eegsweep job {step} {job}{where}" for step in ("status", "logs --follow", "stop"))
            print("\nNext:", *steps, sep="\n", file=sys.stderr)
        if as_json:
            print_json(jobs.state(job))
        if follow:
            _exit_as(jobs, job)


@_job.command()
def status(job: _JobArgument, address: _UrlOption = None, as_json: JsonOption = False) -> None:
    """Show whether a job is pending, running, succeeded, failed or stopped."""
    with command():
        from infra.jobs import Jobs

        (print_json if as_json else _print_state)(Jobs(address).state(job))


@_job.command()
def logs(job: _JobArgument, follow: _FollowOption = False, address: _UrlOption = None) -> None:
    """Print the log of a job."""
    with command(_LEFT_RUNNING):
        from infra.jobs import Jobs

        jobs = Jobs(address)
        for text in jobs.follow(job) if follow else [jobs.logs(job)]:
            print(text, end="", flush=True)
        if follow:
            _exit_as(jobs, job)


@_job.command()
def stop(job: _JobArgument, address: _UrlOption = None, as_json: JsonOption = False) -> None:
    """Stop a job. Its finished folds are kept, and submitting it again resumes the sweep."""
    with command():
        from infra.jobs import Jobs

        (print_json if as_json else _print_state)(Jobs(address).stop(job))


@_job.command(hidden=True)
def drive() -> None:
    """Run a submitted job's sweep on the head node."""
    with command("Stopped. Finished folds are kept. To resume, submit it again."):
        from sweeps.api import run_loaded
        from sweeps.cli.leaderboard import print_results
        from sweeps.cli.progress import showing_progress
        from sweeps.search.submitting import receive

        loaded, workspace = receive()
        print(f"The workspace is {workspace.root}, on the head.", file=sys.stderr)
        with showing_progress() as show:
            # Ray has put the head's address in RAY_ADDRESS.
            results = run_loaded(loaded, "eegsweep submit", workspace, None, show)
        print_results(results)


def _print_state(found: "JobState") -> None:
    code = f", exit code {found.exit_code}; `eegsweep job logs` gives the cause" if found.exit_code else ""
    print(f"{found.id} ({found.name}): {found.state}{code}.", *filter(None, [found.cause]), sep="\n")


def _exit_as(jobs: "Jobs", job: str) -> None:
    found = jobs.state(job)
    if found.cause:
        print(found.cause, file=sys.stderr)
    raise typer.Exit({"succeeded": 0, "stopped": 130}.get(found.state, 2 if found.exit_code == 2 else 1))
