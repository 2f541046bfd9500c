"""Start a node of a Ray cluster as `ray start` does, with token authentication on and no outside connection."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from infra.environment import short_socket_folder
from infra.errors import InfraError
from infra.ray_private import run_ray_start
from infra.resources import cannot_start


def start_node(options: Sequence[str]) -> None:
    """Takes the options of `ray start`. Ray must not have been imported yet."""
    os.environ.update(_environment())
    try:
        run_ray_start([*options, "--disable-usage-stats"], "eegsweep node")
    except click.ClickException as error:
        raise InfraError(f"{error.format_message()} `ray start --help` lists the options.") from None
    except ConnectionError as error:
        cause = str(error).strip().splitlines()[0]
        raise InfraError(f"The node cannot join its head: {cause} Check --address and the token.") from None
    except OSError as error:
        if "AF_UNIX" not in str(error):
            raise cannot_start(error) from error
        raise InfraError(
            f"Ray's folder is too long for its sockets: {error}. Give a shorter --temp-dir or RAY_TMPDIR."
        ) from None
    except Exception as error:
        if "timed out" not in str(error).lower():
            raise
        raise cannot_start(error) from error


def _environment() -> dict[str, str]:
    variables = {
        **short_socket_folder(),
        "RAY_AUTH_MODE": "token",
        # A submitted job runs `python`, which must be this one even where its environment was never activated.
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]),
    }
    if not os.environ.get("RAY_AUTH_TOKEN"):
        token = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or "~/.ray/auth_token").expanduser().absolute()
        if not token.is_file():
            raise InfraError(
                f"A node needs the cluster's token, and there is none in RAY_AUTH_TOKEN or at {token}. Create one with "
                "`ray get-auth-token --generate`, and give the same one to every node."
            )
        variables["RAY_AUTH_TOKEN_PATH"] = str(token)
    # Jobs and trials run in folders of their own, where a relative path would mean something else.
    for name in ("EEGSWEEP_WORKSPACE", "EEGSWEEP_CACHE"):
        if os.environ.get(name):
            variables[name] = str(Path(os.environ[name]).expanduser().absolute())
    return variables
