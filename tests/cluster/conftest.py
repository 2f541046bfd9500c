import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.cluster.hosts import private_network
from tests.cluster.services import POSTGRES, Services
from tests.cluster.site import Site


def _lacking():
    if sys.platform != "linux" or os.geteuid():
        return "root on Linux, to make namespaces"
    if missing := [name for name in ("ip", "unshare", "nsenter", "setpriv", "hostname") if not shutil.which(name)]:
        return f"{', '.join(missing)} (Debian: iproute2, util-linux, hostname)"
    if POSTGRES is None:
        return "PostgreSQL (Debian: postgresql)"
    if not all(map(shutil.which, ("munged", "sbatch", "slurmctld", "slurmd"))):
        return "SLURM (Debian: munge, slurm-client, slurmctld, slurmd)"
    if not shutil.which("weed"):
        return "an S3 server: SeaweedFS's `weed` on PATH (conda-forge: seaweedfs)"
    if not all(map(importlib.util.find_spec, ("boto3", "psycopg", "flask_wtf"))):
        return "the server extra: pip install -e '.[server]'"
    if subprocess.run(["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "true"]).returncode:
        return "the right to make namespaces"
    return None


@pytest.fixture(scope="session")
def services():
    if lacking := _lacking():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"the cluster tests need {lacking}")
    # A short path, for Ray's sockets, and one that PostgreSQL's user can enter.
    with tempfile.TemporaryDirectory(prefix="eeg", dir="/tmp") as root, private_network(), ExitStack() as stack:
        services = Services(Path(root), stack)
        services.start()
        yield services


@pytest.fixture(scope="session")
def site(services):
    site = Site(services)
    site.start()
    return site
