"""From a simulated database in CHB-MIT's layout to the events of a new patient's file."""

import shutil

from datamodules.simulation.chbmit import write_chbmit
from tests.benchmarks import commands
from tests.benchmarks.memory import peak_mb
from tests.benchmarks.table import Row

PATIENTS, HOURS, FILE_SECONDS = 10, (10, 100), 3600
SMOKE_PATIENTS, SMOKE_HOURS, SMOKE_FILE_SECONDS = 6, (0.5,), 300
FOLDS, EPOCHS, NEW_SEIZURES = 3, 10, 2


def measure(folder, options):
    patients, sizes, file_seconds = (
        (SMOKE_PATIENTS, SMOKE_HOURS, SMOKE_FILE_SECONDS) if options.smoke else (PATIENTS, HOURS, FILE_SECONDS)
    )
    new = write_chbmit(folder / "new", 1, file_seconds / 3600, 1, file_seconds, seizures_per_file=NEW_SEIZURES)
    ((file, planted),) = new.items()
    for hours in sizes:
        home = folder / f"{hours}-hours"
        write_chbmit(home / "data", patients, hours / patients, 0, file_seconds)
        runs = {
            "sweep": commands.sweep(home, _spec(home / "data"), watch=True),
            "promote": commands.eegsweep(home, "promote", "seizures", "--as", "seizures", watch=True),
            "predict": commands.eegsweep(home, "predict", "seizures", file, watch=True),
        }
        shutil.rmtree(home)
        found = runs["predict"].answer[0]["events"]
        hits = sum(any(_overlap(one, event) for one in found) for event in planted)
        false = sum(not any(_overlap(one, event) for event in planted) for one in found)
        drivers = ", ".join(f"{name} {peak_mb(done.samples):.0f}" for name, done in runs.items())
        worker = max(peak_mb(done.samples, "worker_mb") for done in runs.values())
        yield Row(
            f"Recurrent CNN, {hours} hours of {patients} patients: 1 trial x {FOLDS} folds x {EPOCHS} epochs",
            ", ".join(f"{name} {done.seconds:.1f}" for name, done in runs.items()),
            target="finds the new file's seizures",
            met=hits == len(planted),
            details=f"event F1 {runs['sweep'].answer['trials'][0]['score']:.2f}; in a new file of {file_seconds} s, "
            f"{hits} of {len(planted)} seizures and {false} false alarms; "
            f"peak RssAnon in MB, driver: {drivers}; largest worker: {worker:.0f}",
        )


def _spec(path):
    return {
        "name": "seizures",
        "data": {"dataset": "chbmit", "path": str(path)},
        "features": {"kind": "grid"},
        "model": {"kind": "rcnn"},
        "train": {"epochs": EPOCHS, "batch_size": 32, "balance": "undersample", "undersample_ratio": 10},
        "validation": {"folds": FOLDS},
        "search": {"trials": 1},
    }


def _overlap(found, event):
    return found["onset"] < event.stop_seconds and event.start_seconds < found["onset"] + found["duration"]
