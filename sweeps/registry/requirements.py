"""What must be installed for a registered model to load."""

import json
import re
from importlib import metadata

from eegsweep_settings import user_code
from infra.source import wheel_name
from sweeps.inference.bundle import Bundle
from sweeps.spec.loading import references_in
from sweeps.version import __version__

_NEEDED = ("torch", "pytorch-lightning", "mlflow", "numpy", "scipy", "scikit-learn", "pandas", "pydantic", "mne")


def requirements_of(bundle: Bundle) -> list[str]:
    """Lines for pip, which runs in the model's folder.

    A package named eegsweep in a public index would be a stranger's. So the first line names the wheel in that folder:
    pip then takes eegsweep from there alone, and fails without it. The second lets MLflow compare versions on loading.
    """
    lines = {name: f"{name}=={_version(name)}" for name in _NEEDED}
    for name in sorted(_users_distributions(bundle)):
        lines.setdefault(re.sub(r"[-_.]+", "-", name).lower(), _pinned(name))
    return [f"./{wheel_name(__version__)}", f"eegsweep=={__version__}", *lines.values()]


def _users_distributions(bundle: Bundle) -> set[str]:
    about = bundle.description
    of_models = references_in([member.model for member in about.members])
    of_pipelines = references_in([member.pipeline.model_dump(mode="json") for member in about.members])
    found = user_code.distributions_for(of_models | of_pipelines, about.code) | ({"skops"} if of_models else set())
    return found | (_users_distributions(bundle.screener) if bundle.screener else set())


def _pinned(name: str) -> str:
    """A package that came from a folder or a repository is required from there, and never from an index."""
    installed = metadata.distribution(name)
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    if not origin or (installed.read_text("INSTALLER") or "").strip() == "conda":  # conda records its build folder.
        return f"{name}=={_version(name)}"
    vcs = origin.get("vcs_info")
    url = f"{vcs['vcs']}+{origin['url']}@{vcs['commit_id']}" if vcs else origin["url"]
    return f"{name} @ {url}" + (f"#subdirectory={origin['subdirectory']}" if "subdirectory" in origin else "")


def _version(name: str) -> str:
    return metadata.version(name).partition("+")[0]
