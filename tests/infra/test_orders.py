import subprocess
import sys

import pytest

SCRIPT = """
import signal, sys
from infra.orders import ASKED_TO_STOP, SIGTERM

signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # As Ray does in a worker.
SIGTERM.handle()
SIGTERM.has_unsaved_work = sys.argv[1] == "unsaved"
try:
    signal.raise_signal(signal.SIGTERM)
    print("asked to stop" if ASKED_TO_STOP.is_set() else "ignored")
except SystemExit:
    print("the trial failed")
"""


@pytest.mark.parametrize(("work", "outcome"), [("unsaved", "asked to stop"), ("saved", "")])
def test_sigterm_stops_a_worker_without_failing_its_trial(work, outcome):
    done = subprocess.run([sys.executable, "-c", SCRIPT, work], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == (outcome, "")
