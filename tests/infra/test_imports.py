import subprocess
import sys

import pytest

# PyTorch's CPU build has no Triton, so the script also reports for itself whether any object stays frozen.
SCRIPT = """
import atexit, gc, sys, types
from infra.imports import skip_collection_at_exit, uncollected

atexit.register(lambda: gc.get_freeze_count() and print("leaked", file=sys.stderr))
{start}
with uncollected():
    try:
        import triton
    except ImportError:
        sys.modules["triton"] = types.ModuleType("triton")
"""


@pytest.mark.parametrize("start", ["skip_collection_at_exit()", ""])
def test_a_process_that_has_imported_triton_ends_without_a_report_of_leaks(start):
    done = subprocess.run([sys.executable, "-c", SCRIPT.format(start=start)], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
