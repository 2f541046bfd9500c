"""eegsweep against itself: an earlier checkout, or other resources."""

import os
import subprocess
import sys
from pathlib import Path

from tests.benchmarks import commands, workloads
from tests.benchmarks.table import Row


def _spec(workload, options):
    return (workload.tiny() if options.smoke else workload).spec(options.data)


def _best_score(done):
    return next(trial["score"] for trial in done.answer["trials"] if trial["number"] == done.answer["best"])


def _row(text, sides, most=None):
    (first_name, first), (second_name, second) = sides.items()
    ratio = first.seconds / second.seconds
    return Row(
        text,
        f"{first_name} {first.seconds:.1f}, {second_name} {second.seconds:.1f}",
        f"{ratio:.2f}x the time",
        f"at most {most:g}x" if most else "",
        ratio <= most if most else None,
        f"winner's AUROC: {_best_score(first):.3f}, {_best_score(second):.3f}",
    )


def earlier(folder, options):
    if not (checkout := os.environ.get("EARLIER_CHECKOUT")):
        yield Row(details="skipped: EARLIER_CHECKOUT names no checkout of eegsweep")
        return
    for at, (workload, most) in enumerate([(workloads.NARROW, 1.05), (workloads.WIDE, 1.05), (workloads.MANY, 1.2)]):
        spec = _spec(workload, options)
        sides = {
            "now": commands.sweep(folder / f"now-{at}", spec),
            "earlier": commands.sweep(folder / f"earlier-{at}", spec, checkout=Path(checkout).resolve()),
        }
        yield _row(workload.text(), sides, most)


def gpu(folder, options):
    count = "import torch; print(torch.cuda.device_count())"
    gpus = int(subprocess.check_output([sys.executable, "-c", count]))
    if not gpus:
        yield Row(workloads.WIDE.text(), details="skipped: there is no GPU")
        return
    spec = _spec(workloads.WIDE._replace(epochs=10), options)
    text = workloads.WIDE._replace(epochs=10).text()

    def with_gpus(share):
        return commands.sweep(folder / f"gpus-{share}", spec | {"resources": {"gpus": share}})

    one_gpu = with_gpus(1)
    for share in [0, 0.25, 2] if gpus > 1 else [0, 0.25]:
        yield _row(text, {f"gpus: {share}": with_gpus(share), "gpus: 1": one_gpu})
