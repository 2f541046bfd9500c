import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.guide.pages import ROOT, install_block

# test_guide.py runs the demo to its end, and one file stands for the quick tests.
SHORTER = {("eegsweep", "demo"): ("--help",), ("python", "-m", "pytest"): ("tests/guide/test_pages.py",)}


@pytest.mark.skipif(sys.platform == "win32", reason="the README's commands are for a POSIX shell")
def test_the_readme_installs_a_working_command_in_a_new_environment(tmp_path):
    for entry in ROOT.glob("[!.]*"):
        (tmp_path / entry.name).symlink_to(entry)
    lines = []
    for words in install_block().commands:
        more = [word for start, added in SHORTER.items() if words[: len(start)] == start for word in added]
        lines.append(shlex.join([*words, *more]))
    # Without an index, the new environment borrows this one's packages.
    offline = {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1", "PIP_IGNORE_INSTALLED": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    paths = {"PYTHONPATH": sysconfig.get_path("purelib"), "PATH": f"{Path(sys.executable).parent}:{os.defpath}"}
    script = "\n".join([*lines, "command -v eegsweep"])
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=offline | paths, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "eegsweep demo" in done.stdout and " passed" in done.stdout
    assert Path(done.stdout.splitlines()[-1]).samefile(tmp_path / ".venv" / "bin" / "eegsweep")
