"""Small generated stand-ins for the files that the guide names, with effects too strong to miss."""

from pathlib import Path

import numpy as np
import pandas as pd

from datamodules.simulation import signals
from datamodules.simulation.edf import write_edf

CHANNELS = ("Fp1", "Fp2", "O1", "O2")
SECONDS = 8


def signal(seed, slowing, sfreq):
    rng, shape = np.random.default_rng(seed), (len(CHANNELS), SECONDS * sfreq, sfreq)
    return signals.background(rng, *shape, 0.2) + slowing * signals.band_rhythm(rng, *shape, "theta")


def write(path, samples, sfreq):
    path.parent.mkdir(parents=True, exist_ok=True)
    write_edf(path, samples, CHANNELS, sfreq)


def write_first_site(root):
    groups = dict.fromkeys(range(1, 13), "A") | dict.fromkeys(range(37, 49), "C") | {66: "F", 67: "F"}
    rows = []
    for number, group in groups.items():
        subject, mmse = f"sub-{number:03d}", 30 if group == "C" else 10 + number % 12
        write(root / subject / "eeg" / f"{subject}_task-eyesclosed_eeg.edf", signal(number, (30 - mmse) / 8, 95), 95)
        rows.append((subject, "FM"[number % 2], 60 + number * 7 % 12, group, mmse))
    table = pd.DataFrame(rows, columns=["participant_id", "Gender", "Age", "Group", "MMSE"])
    table.to_csv(root / "participants.tsv", sep="\t", index=False)


def write_second_site(root):
    """Everyone's EEG is slower and larger than at the first site, so the first site's threshold fails."""
    rows = [(f"p{number}.edf", f"p{number}", ("control", "dementia")[number % 2]) for number in range(16)]
    for number, (name, _, label) in enumerate(rows):
        write(root / name, 3 * signal(100 + number, 2 + 2 * (label == "dementia"), 128), 128)
    pd.DataFrame(rows, columns=["path", "subject", "label"]).to_csv(root / "manifest.csv", index=False)


def write_study(root, table_of_samples):
    people, tables = {f"s{number:02d}": ("control", "patient")[number % 2] for number in range(10)}, []
    for number, (subject, label) in enumerate(people.items()):
        samples = signal(200 + number, 2 * (label == "patient"), 128)
        write(root / "signals" / f"{subject}.edf", samples, 128)
        tables.append(pd.DataFrame(samples.T, columns=CHANNELS).assign(Class=label, ID=subject))
    pd.DataFrame(people.items(), columns=["subject", "diagnosis"]).to_csv(root / "people.csv", index=False)
    pd.concat(tables).to_csv(table_of_samples, index=False)


def write_artifacts(root):
    rng = np.random.default_rng(0)
    for number in range(1, 13):
        folder = root / f"Subj_{number}"
        folder.mkdir(parents=True)
        for name, microvolts in {"none": 5, "jaw_cln": 100}.items():
            np.savetxt(folder / f"{name}_1.txt", rng.normal(0, microvolts, (1, 8000)), fmt="%.2f", delimiter="\t")


def write_folders():
    """In the working folder."""
    write_first_site(Path("ahepa-dementia"))
    write_second_site(Path("alzheimer-fsu"))
    write_study(Path("study"), Path("samples.csv"))
    write_artifacts(Path("cued-artifacts"))
    write(Path("rest.edf"), signal(300, 0, 256) * np.repeat([1, 20], SECONDS * 128), 256)
