import os
import subprocess
import sys
import zipfile
from pathlib import Path

from sweeps.spec.schema import SCHEMA

ROOT = Path(__file__).parent.parent


def test_the_wheel_holds_a_working_command_with_its_recipes_and_templates(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    names = set(zipfile.ZipFile(wheel).namelist())
    wanted = [*ROOT.glob("sweeps/recipes/*.yaml"), *ROOT.glob("sweeps/**/templates/*"), SCHEMA]
    assert {path.relative_to(ROOT).as_posix() for path in wanted} <= names

    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", tmp_path / "site", wheel]
    subprocess.run(install, check=True, capture_output=True)
    (tmp_path / "sweeps").mkdir()  # The user's own specs.
    (tmp_path / "sweeps" / "mine.yaml").write_text("name: mine")

    def output(*command):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True, text=True).stdout

    assert "adhd-quick" in output(tmp_path / "site" / "bin" / "eegsweep", "list", "recipes")
    assert output(sys.executable, "-c", "import sweeps; print(sweeps.__file__)").startswith(str(tmp_path / "site"))
