"""Variables that the libraries read as they are imported, or as a process starts."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_PRIVATE = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",  # A head posts one report even when they are disabled.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Under `uv run` Ray would upload the working folder, data and all.
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}
_DEFAULTS = {
    # MLflow's own retries block for four minutes if a server is down. These take about two seconds.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "4",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    # A server can send its clients straight to its bucket, which they may not reach and should not have to.
    "MLFLOW_ENABLE_PROXY_MULTIPART_DOWNLOAD": "false",
    "MLFLOW_ENABLE_PROXY_MULTIPART_UPLOAD": "false",
    "AWS_EC2_METADATA_DISABLED": "true",  # Without keys, boto3 would ask a cloud metadata address for some.
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
_LONGEST_TEMP_FOLDER = 35  # A socket's path may have 107 bytes, and Ray adds about 70.

WORKER = {
    # glibc returns large blocks to the system after each step, and then faults every page in again.
    "MALLOC_MMAP_THRESHOLD_": str(1 << 30),
    "MALLOC_TRIM_THRESHOLD_": str(1 << 30),
    # Training runs on a thread, and a thread's own arena would map every large block afresh.
    "MALLOC_ARENA_MAX": "1",
}


def configure() -> None:
    """Call this before importing Ray or MLflow. The program handles patient data, so no library may send telemetry."""
    os.environ.update(_PRIVATE)
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


def hide_gpus() -> None:
    """Keep every library in this process from initialising CUDA. It cannot be undone, so it is for workers only."""
    os.environ["CUDA_VISIBLE_DEVICES"] = ""


def short_socket_folder() -> dict[str, str]:
    """The variable that moves Ray's folder out of a TMPDIR that is too long for its sockets, if it needs moving."""
    is_too_long = len(os.fsencode(os.environ.get("TMPDIR", ""))) > _LONGEST_TEMP_FOLDER
    has_socket_files = sys.platform != "win32"
    return {"RAY_TMPDIR": "/tmp"} if is_too_long and has_socket_files and "RAY_TMPDIR" not in os.environ else {}


@contextmanager
def variables_set(variables: Mapping[str, str]) -> Iterator[None]:
    """Set these variables temporarily. Others are left alone, as another thread may be setting them in an import."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
