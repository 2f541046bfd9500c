"""Under --json nothing but the document may reach standard output, by any route."""

import json
import subprocess
import sys

import numpy as np

from tests.formats import save_as

NOISY = """
import atexit, ctypes, os, subprocess, sys, threading
from sweeps.cli.main import main
from sweeps.intake import inspection

def noisy(*arguments, inspect=inspection.inspect, **keywords):
    import mne
    mne.utils.logger.warning("by MNE")
    print("by print")
    print("by the first stream", file=sys.__stdout__)
    os.write(1, b"by descriptor")
    ctypes.CDLL(None).puts(b"by C")
    subprocess.run(["echo", "by a child"])
    threading.Thread(target=lambda: (threading.main_thread().join(), print("by a late thread"))).start()
    atexit.register(print, "by an exit handler")
    return inspect(*arguments, **keywords)

inspection.inspect = noisy
main()
"""


def test_twelve_fif_files_and_every_kind_of_noise_leave_one_document(tmp_path):
    for seed in range(12):
        save_as("fif", tmp_path / f"s{seed}", np.random.default_rng(seed).normal(0, 20, (2, 200)), ["C3", "C4"], 100)
    command = [sys.executable, "-c", NOISY, "inspect", tmp_path, "--json", "--workspace", tmp_path / "runs"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert len(json.loads(done.stdout)["recordings"]) == 12
    routes = ("MNE", "print", "the first stream", "descriptor", "C", "a child", "a late thread", "an exit handler")
    assert [route for route in routes if f"by {route}" not in done.stderr] == []
