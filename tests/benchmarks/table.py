"""The Markdown that the benchmarks print."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import psutil

HEAD = "| Benchmark | Workload | Seconds | Ratio | Target | Result | Scores and details |\n" + "|---" * 7 + "|"


class Row(NamedTuple):
    workload: str = ""
    seconds: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None
    details: str = ""


def line(name, row, smoke):
    result = "" if row.met is None else "not judged" if smoke else "met" if row.met else "**missed**"
    return f"| {' | '.join([name, row.workload, row.seconds, row.ratio, row.target, result, row.details])} |"


def hardware():
    about = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", about)
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("torch", "pytorch-lightning", "ray", "optuna", "mlflow")
    )
    return (
        f"Hardware: {model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"{'with' if 'avx512_bf16' in about else 'without'} AVX512-BF16, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB. Load at the start: {os.getloadavg()[0]:.1f}.\n"
        f"Software: Python {platform.python_version()}, {packages}."
    )
