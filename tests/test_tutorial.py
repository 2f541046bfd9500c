"""The tutorial's blocks, run in order as they are written."""

import re
import shlex
from pathlib import Path

import sweeps
from tests.sweeping import invoke

DOCS = Path(__file__).parent.parent / "docs"


def test_the_tutorial_runs_and_finds_what_it_says(tmp_path, workspace, without_ray, monkeypatch):
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    workspace.rename("eegsweep-runs")
    # `ui` would serve until Ctrl-C. The browser tests open its pages.
    monkeypatch.setattr("infra.ui.serve", lambda store, port, on_ready: on_ready(f"http://127.0.0.1:{port}"))
    printed = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "python":
            exec(block, {})
        elif language == "yaml":
            Path("clinic.yaml").write_text(block)
        elif language == "sh":
            for line in block.splitlines():
                _, command, *arguments = shlex.split(line, comments=True)
                done = invoke(command, *arguments)
                assert done.exit_code == 0, (line, done.stderr)
                printed[command] = done.stdout

    results = sweeps.results("clinic")
    complete = sorted((trial for trial in results.trials if trial.state == "complete"), key=lambda trial: -trial.score)
    assert all("beta" in trial.params["features.bands"] for trial in complete[:3])
    bands, _kernels, _depth = results.answers
    assert bands.helps == bands.smallest == ["beta"]
    assert next(iter(results.importance)) == "features.bands.beta"
    assert "viewStateShareKey=leaderboard" in printed["ui"]
    assert ": amplitude flagged." in printed["audit"]
    assert re.findall(r"^ *(\w+) .*stands out", printed["explain"], re.MULTILINE)[0] == "beta"
    assert "30 of these subjects have the id of a training subject" in printed["evaluate"]
    assert all((DOCS / picture).exists() for picture in re.findall(r"!\[.*?\]\((.*?)\)", page))
