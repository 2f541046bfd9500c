"""Cohorts in which a test sets each person's rhythm, label and traits itself."""

import numpy as np
import pandas as pd

CHANNELS, RATE, SECONDS = ["C3", "C4", "O1", "O2"], 64, 2
ALPHA_POWER = {"kind": "band_power", "bands": ["alpha"]}


def signals_of(log_amplitudes, seed=0):
    """Noise, and a 10 Hz rhythm. `log_amplitudes` has a row for each person, of one value or one for each channel."""
    generator, wave = np.random.default_rng(seed), np.sin(2 * np.pi * 10 * np.arange(SECONDS * RATE) / RATE)
    amplitudes = 15 * np.exp(np.reshape(log_amplitudes, (len(log_amplitudes), -1, 1)))
    return generator.normal(0, 3, (len(amplitudes), len(CHANNELS), len(wave))) + amplitudes * wave


def write_people(folder, log_amplitudes, is_patient, seed=0, **traits):
    """Returns a spec's `data` section."""
    names = [f"s{at:03}" for at in range(len(is_patient))]
    for name, signal in zip(names, signals_of(log_amplitudes, seed), strict=True):
        np.save(folder / f"{name}.npy", signal)
    columns = {"path": [f"{name}.npy" for name in names], "subject": names}
    columns["label"] = np.where(is_patient, "patient", "control")
    pd.DataFrame(columns | traits).to_csv(folder / "people.csv", index=False)
    hints = {"sfreq": RATE, "channel_names": CHANNELS, "unit": "uV"}
    return {"dataset": "manifest", "path": str(folder / "people.csv"), "window_seconds": SECONDS, **hints}
