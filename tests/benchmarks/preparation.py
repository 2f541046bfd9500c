"""Surveying and caching a cohort, and one ten times as large."""

from datamodules.datasets.simulated import Simulated, SimulatedSettings
from tests.benchmarks import commands
from tests.benchmarks.memory import peak_mb
from tests.benchmarks.table import Row

SIZE, SMOKE_SIZE = (20, 140), (2, 16)  # subjects in the smaller cohort, seconds each
TIME_RATIO, MEMORY_RATIO = 12, 1.2


def measure(folder, options):
    subjects, seconds = SMOKE_SIZE if options.smoke else SIZE
    runs = []
    for count in (subjects, 10 * subjects):
        path = str(folder / f"data-{count}")
        data = {"dataset": "simulated", "path": path, "subjects": count, "seconds": seconds, "n_channels": 19}
        Simulated(SimulatedSettings(**data)).prepare_data()
        runs.append(commands.script("prepare_once", folder / f"run-{count}", data, watch=True))
    text = f"Five bands of {subjects} and {10 * subjects} recordings, 19 channels x {seconds} s"
    small, large = (done.answer for done in runs)
    ratio = large / small
    times = f"{small:.1f} and {large:.1f}"
    yield Row(text, times, f"{ratio:.1f}x the time", f"at most {TIME_RATIO}x", ratio <= TIME_RATIO, "without imports")
    small, large = (peak_mb(done.samples) for done in runs)
    ratio, peaks = large / small, f"peak RssAnon {small:.0f} and {large:.0f} MB"
    yield Row(text, "", f"{ratio:.2f}x the memory", f"at most {MEMORY_RATIO}x", ratio <= MEMORY_RATIO, peaks)
