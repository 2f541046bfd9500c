"""Cohorts of a hospital's size: recordings of a whole day, and thousands of recordings."""

import shutil

import numpy as np
import scipy

from datamodules.datasets.simulated import Simulated, SimulatedSettings
from datamodules.simulation.edf import write_edf
from tests.benchmarks import commands
from tests.benchmarks.memory import peak_mb
from tests.benchmarks.table import Row

HOURS, SMOKE_HOURS, N_CHANS, SFREQ, MEMORY_RATIO = (1, 24), (0.01, 0.02), 23, 256, 1.3
RECORDINGS, SMOKE_RECORDINGS, COST_RATIO = (100, 5000), (4, 8), 2
MANY, LONG, SMOKE = ((300, 16), (3000, 16)), ((4, 3600), (4, 86_400)), ((8, 16),)  # subjects, seconds each


def one_day(folder, options):
    """The memory that preparing one recording takes."""
    runs, lengths = [], SMOKE_HOURS if options.smoke else HOURS
    for hours in lengths:
        generator, path = np.random.default_rng(0), folder / "day.edf"
        white = (generator.standard_normal(round(hours * 3600) * SFREQ, np.float32) for _ in range(N_CHANS))
        rows = (scipy.signal.lfilter([5], [1, -0.95], row) for row in white)
        write_edf(path, rows, [f"E{number + 1}" for number in range(N_CHANS)], SFREQ)
        runs.append(commands.script("prepare_one_file", folder / "run", {"path": str(path)}, watch=True))
        shutil.rmtree(folder / "run")
    short, long = (peak_mb(done.samples) for done in runs)
    yield Row(
        f"Checking and caching five bands of {N_CHANS} channels at {SFREQ} Hz: {lengths[0]} and {lengths[1]} hours",
        " and ".join(f"{done.answer['cpu_seconds']:.1f}" for done in runs) + " of CPU",
        f"{long / short:.2f}x the memory",
        f"at most {MEMORY_RATIO}x",
        long / short <= MEMORY_RATIO,
        f"peak RssAnon {short:.0f} and {long:.0f} MB; peak RSS, mapped files included, "
        f"{runs[0].answer['peak_mb']:.0f} and {runs[1].answer['peak_mb']:.0f} MB",
    )


def batches(folder, options):
    """What a window of a shuffled batch costs."""
    counts = SMOKE_RECORDINGS if options.smoke else RECORDINGS
    few, many = commands.script("shuffled_batches", folder / "run", {"recordings": counts}).answer
    ratio = many["later"] / few["later"]
    yield Row(
        f"Shuffled batches of 64 windows, 5 bands x 8 channels x 4 s: {counts[0]} and {counts[1]} recordings",
        "",
        f"{ratio:.2f}x the cost",
        f"at most {COST_RATIO}x",
        ratio <= COST_RATIO,
        f"µs of CPU a window: {few['later']:.1f} and {many['later']:.1f}; in the first epoch, which maps the files, "
        f"{few['first']:.1f} and {many['first']:.1f}",
    )


def many_recordings(folder, options):
    return _sweeps(folder, SMOKE if options.smoke else MANY)


def long_recordings(folder, options):
    return _sweeps(folder, SMOKE if options.smoke else LONG)


def _sweeps(folder, sizes):
    """From files to a promoted model's answer for one of them."""
    for subjects, seconds in sizes:
        home = folder / f"{subjects}-{seconds}"
        data = {"dataset": "simulated", "path": str(home / "data"), "subjects": subjects, "seconds": seconds}
        Simulated(SimulatedSettings(**data)).prepare_data()
        spec = {
            "name": "hospital",
            "data": data | {"reject_uv": "auto"},
            "model": {
                "choice": [
                    {"kind": "linear", "features": {"kind": "covariance", "pool": "recording"}},
                    {"kind": "power_net", "features": {"kind": "bands"}, "train": {"steps": 100}},
                ]
            },
            "validation": {"folds": 2},
            "search": {"sampler": "grid", "prune": False, "ensemble": 2},
        }
        runs = {
            "sweep": commands.sweep(home, spec, watch=True),
            "promote": commands.eegsweep(home, "promote", "hospital", "--as", "hospital", "--force", watch=True),
            "predict": commands.eegsweep(home, "predict", "hospital", home / "data" / "s002.edf", watch=True),
        }
        cache, everything = (_gigabytes(home / "runs" / part) for part in ("cache", ""))
        drivers = ", ".join(f"{name} {peak_mb(done.samples):.0f}" for name, done in runs.items())
        yield Row(
            f"{subjects} recordings of 8 channels x {seconds} s: a linear model and a network, 2 folds",
            ", ".join(f"{name} {done.seconds:.0f}" for name, done in runs.items()),
            details=f"CPU seconds: {', '.join(f'{name} {done.cpu_seconds:.0f}' for name, done in runs.items())}; "
            f"peak RssAnon in MB, driver: {drivers}; largest worker: "
            f"{max(peak_mb(done.samples, 'worker_mb') for done in runs.values()):.0f}; "
            f"disk in GB: data {_gigabytes(home / 'data'):.3f}, cache {cache:.3f}, the rest {everything - cache:.3f}; "
            f"a patient is called {runs['predict'].answer[0]['label']}",
        )
        shutil.rmtree(home)


def _gigabytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9
