"""Before a sweep on a cluster: can every node do the work?"""

from functools import partial
from pathlib import Path

from infra import user_code
from infra.errors import InfraError
from infra.ray_session import Cluster
from infra.resources import Request
from sweeps.errors import Refused
from sweeps.ledger.plan import Plan
from sweeps.search.planning import package_versions

# A worker needs neither Optuna nor MLflow to match, and Ray checks its own version.
_DRIVER_ONLY = ("optuna", "mlflow", "ray")


def check_nodes(cluster: Cluster, plan: Plan, request: Request, references: set[str]) -> None:
    """`references` name the user's own classes, which must import there."""
    paths = sorted({checked.recording.path for checked in plan.cohort.recordings})
    sizes = {path: path.stat().st_size if path.is_file() else None for path in paths}
    answers = cluster.on_each_node(partial(_problems, sizes, package_versions(), references, plan.code), request)
    if problems := [f"Node {node}: {problem}" for node, found in answers.items() for problem in found]:
        raise Refused("\n".join(problems))


def _problems(
    sizes: dict[Path, int | None], wanted: dict[str, str], references: set[str], code: dict[str, str]
) -> list[str]:
    problems = [
        f"{name} is {found} there and {wanted[name]} here. Install the same versions on every node."
        for name, found in package_versions().items()
        if name not in _DRIVER_ONLY and _release(name, found) != _release(name, wanted[name])
    ]
    unlike = [p for p, size in sizes.items() if not p.exists() or (size is not None and p.stat().st_size != size)]
    if unlike:
        problems.append(
            f"{len(unlike)} of {len(sizes)} recordings are missing or differ, such as {unlike[0]}. "
            "Data is never uploaded: mount or copy it to the same path on every node."
        )
    for reference in references:
        try:
            user_code.load_class(reference, code)
        except InfraError as error:
            problems.append(str(error))
    return problems


def _release(name: str, version: str) -> list[str]:
    """A CPU head may drive CUDA workers, so a build's suffix does not count. Nor does Python's patch level."""
    return version.partition("+")[0].split(".")[: 2 if name == "python" else None]
