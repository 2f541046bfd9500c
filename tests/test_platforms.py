"""What Windows and macOS do differently. On Linux these tests run against stand-ins that follow their rules."""

import ast
import errno
import io
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import sweeps
from datamodules import Simulated
from datamodules.preparation.arrays import is_whole, mapped, written_whole
from eegsweep_settings import user_code
from infra import files, ui
from infra.environment import short_socket_folder
from infra.errors import InfraError
from infra.source import modules
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.cli.terminal import accept_any_text
from sweeps.errors import public_errors
from sweeps.escaping import shell_words
from sweeps.housekeeping.deleting import delete_sweep
from sweeps.ledger.ledger import Ledger
from tests.ledgers import make_ledger
from tests.sweeping import still_running, wait_until
from tests.windows import act_as_windows

ROOT = Path(__file__).parent.parent


@pytest.fixture
def windows(monkeypatch):
    act_as_windows(monkeypatch)
    monkeypatch.setattr(files, "_RENAME_PAUSES", (0, 0))


def test_the_source_names_the_encoding_of_all_text():
    """Windows' default is not UTF-8. Ruff's rule for this sees only the calls on objects that it knows to be paths."""
    lacking = []
    for file in modules():
        for call in (node for node in ast.walk(ast.parse(file.read_bytes())) if isinstance(node, ast.Call)):
            name, keywords = getattr(call.func, "attr", None), {keyword.arg for keyword in call.keywords}
            is_text = (name, len(call.args)) in {("read_text", 0), ("write_text", 1)} or (
                name in ("run", "Popen", "check_output") and "text" in keywords
            )
            if is_text and "encoding" not in keywords:
                lacking.append(f"{file}:{call.lineno}")
    assert lacking == []


def test_the_workflow_passes_actionlint():
    if not shutil.which("actionlint"):
        pytest.skip("needs actionlint (conda-forge: actionlint)")
    workflows = sorted((ROOT / ".github" / "workflows").iterdir())
    done = subprocess.run(["actionlint", *workflows], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_citation_file_names_the_current_version():
    assert f"\nversion: {sweeps.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_a_sweep_is_deleted_although_its_lock_file_is_inside_it(tmp_path, windows):
    workspace = Workspace(tmp_path)
    files.write_atomic(workspace.sweep("old") / "sweep.json", "{}")
    with workspace.hold("old"), pytest.raises(PermissionError):
        workspace.sweep("old").rename(tmp_path / "elsewhere")
    delete_sweep(workspace, "old", lambda question: None)
    assert (list((tmp_path / "sweeps").iterdir()), workspace.trash()) == ([], [])


def test_a_damaged_fold_is_removed_when_its_sweep_resumes(tmp_path, windows):
    ledger = make_ledger(tmp_path, trials=1, validation={"folds": 2})
    damaged, intact = sorted(ledger.folder.glob("folds/*/*.parquet"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    Ledger.write(ledger.folder, ledger.plan)
    assert (damaged.exists(), intact.exists()) == (False, True)


def test_a_write_waits_for_a_reader_and_gives_up_without_harm(tmp_path, windows, monkeypatch):
    path = tmp_path / "progress.json"
    path.write_bytes(b"old")
    with path.open("rb") as reader:
        with pytest.raises(PermissionError):
            files.write_atomic(path, "new")
        assert (path.read_bytes(), list(tmp_path.iterdir())) == (b"old", [path])
        monkeypatch.setattr(files, "time", SimpleNamespace(sleep=lambda seconds: reader.close()))
        files.write_atomic(path, "new")
    assert path.read_bytes() == b"new"


def test_an_empty_folder_can_be_the_target_and_a_full_one_is_kept(tmp_path, windows):
    (target := tmp_path / "model").mkdir()
    with files.whole_folder(target) as folder:
        (folder / "first").touch()
    with pytest.raises(PermissionError), files.whole_folder(target) as folder:
        (folder / "second").touch()
    assert [path.name for path in tmp_path.rglob("*")] == ["model", "first"]

    (cohort := tmp_path / "cohort").mkdir()
    Simulated(path=cohort, subjects=4, seconds=4).prepare_data()
    assert len(list(cohort.glob("*.edf"))) == 4


def test_a_cached_array_may_be_written_again_and_cleaned_up_while_it_is_mapped(tmp_path, windows):
    values = np.arange(6, dtype=np.float32).reshape(2, 3)
    with Workspace(tmp_path).writable_cache(may_create=False) as cache:
        views = []
        for _ in range(2):
            with written_whole(cache / "a.npy") as stream:
                np.save(stream, values)
            views.append(mapped(cache / "a.npy"))
        assert [path.name for path in cache.iterdir()] == ["a.npy"]
        (cache / "cut.npy").write_bytes((cache / "a.npy").read_bytes()[:-4])
        assert not is_whole(cache / "cut.npy")
    assert all(np.array_equal(view, values) for view in views)
    views.clear()
    shutil.rmtree(cache, ignore_errors=True)


def test_a_folder_is_read_only_if_its_access_list_says_so(tmp_path, windows, monkeypatch):
    """Windows' `os.access` does not look at access lists."""

    def touch(path):
        raise PermissionError(errno.EACCES, "Access is denied", str(path))

    assert files.is_writable(tmp_path / "new") and not any(tmp_path.iterdir())
    monkeypatch.setattr(Path, "touch", touch)
    assert not files.is_writable(tmp_path / "new")


@pytest.mark.filterwarnings("ignore:.*nturl2path:DeprecationWarning")
@pytest.mark.parametrize(
    ("uri", "path"),
    [
        ("file:///C:/Users/Jane%20Doe/runs", r"C:\Users\Jane Doe\runs"),
        ("file://hospital/share/eeg/runs", r"\\hospital\share\eeg\runs"),
    ],
)
def test_an_artifact_address_keeps_its_drive_or_its_network_share(uri, path, monkeypatch):
    import nturl2path

    monkeypatch.setattr("urllib.request.url2pathname", nturl2path.url2pathname)
    monkeypatch.setattr(files, "Path", PureWindowsPath)
    assert files.local_path(uri) == PureWindowsPath(path)


def test_the_store_is_found_in_a_folder_whose_name_looks_like_a_url(workspace):
    moved = workspace.rename(workspace.with_name("EEG%20data 100%"))
    Store.of(Workspace(moved)).client().create_experiment("kept")
    assert list(moved.parent.iterdir()) == [moved]
    assert b"kept" in (moved / "mlflow.db").read_bytes()


def test_a_sweep_cannot_have_the_name_of_a_device(tmp_path, windows):
    for name in ("aux", "CON.v2"):
        with pytest.raises(InfraError, match="another name"), Workspace(tmp_path).hold(name):
            pass
    with Workspace(tmp_path).hold("control"):
        assert [path.name for path in (tmp_path / "sweeps").iterdir()] == ["control"]


def test_two_sweeps_never_share_a_folder_on_a_disk_that_ignores_case(tmp_path, monkeypatch):
    workspace = Workspace(tmp_path)
    files.write_atomic(workspace.sweep("adhd") / "sweep.json", "{}")
    monkeypatch.setattr(Workspace, "sweep", lambda self, name: self.root / "sweeps" / name.lower())
    with pytest.raises(InfraError, match="a sweep named adhd"), workspace.hold("ADHD"):
        pass
    with workspace.hold("adhd") as lock:
        assert lock.is_locked


def test_a_class_is_not_taken_for_the_module_of_its_name_on_a_disk_that_ignores_case(tmp_path, monkeypatch):
    code = {"net.py": "from lab import Block", "lab/__init__.py": "from .block import Block", "lab/block.py": ""}
    for name, text in code.items():
        files.write_atomic(tmp_path / name, text)
    is_file = Path.is_file
    monkeypatch.setattr(Path, "is_file", lambda path: is_file(path.with_name(path.name.lower())))
    assert user_code.collect("net.py:Block", tmp_path) == code


def test_the_colon_of_a_drive_does_not_make_a_reference_to_code():
    assert not user_code.is_reference(r"C:\lab\net.py") and not user_code.is_reference("C:/lab/net.py")
    assert user_code.is_reference(r"C:\lab\net.py:Net") and user_code.is_reference("m:Net")


def test_the_user_s_file_is_named_without_a_temporary_folder_that_has_a_space(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", r"C:\Users\Jane Doe\Temp")
    path = r"C:\Users\Jane Doe\Temp\eegsweep_code_x1y2\net.py"
    assert user_code.with_own_paths(f"in {path} and {path!r}") == "in net.py and 'net.py'"


def test_a_path_that_is_too_long_is_explained(windows):
    with pytest.raises(sweeps.Refused, match=r"has 273 characters.*Enable long paths"), public_errors():
        raise FileNotFoundError(errno.ENOENT, "No such file or directory", "C:\\" + "eeg\\x" * 54)


@pytest.mark.parametrize(("chosen", "printed"), [(None, "5 µV 患者".encode()), ("cp1252", b"5 \xb5V \\u60a3\\u8005")])
def test_redirected_output_takes_any_text(chosen, printed, windows, monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    if chosen:
        monkeypatch.setenv("PYTHONIOENCODING", chosen)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    accept_any_text()
    print("5 µV 患者", end="", flush=True)
    assert sys.stdout.buffer.getvalue() == printed


def test_suggested_commands_are_quoted_for_windows(windows):
    words = ("demo@champion", r"C:\eeg\runs", "C:\\My data\\", "a&b", "{subject}.edf")
    assert shell_words(*words) == r'demo@champion C:\eeg\runs "C:\My data\\" "a&b" "{subject}.edf"'


def test_ray_s_folder_is_not_moved_to_a_folder_that_windows_lacks(windows, monkeypatch):
    monkeypatch.delenv("RAY_TMPDIR", raising=False)
    monkeypatch.setenv("TMPDIR", "C:\\" + "x" * 56)
    assert short_socket_folder() == {}


SERVER = """
import http.server, subprocess, sys
class Healthy(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
if "--child" in sys.argv:
    http.server.HTTPServer(("127.0.0.1", int(sys.argv[sys.argv.index("--port") + 1])), Healthy).serve_forever()
subprocess.run([sys.executable, *sys.argv, "--child"])
"""


def test_the_ui_refuses_a_port_in_use_and_stops_its_whole_server_without_process_groups(tmp_path, windows):
    (tmp_path / "mlflow.py").write_text(SERVER)  # Like MLflow, it serves from a child process.
    store = SimpleNamespace(uri="", workspace=Workspace(tmp_path), check=lambda: None)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InfraError, match="another with --port"):
        ui.serve(store, port := taken.getsockname()[1], print)
    before, family = set(psutil.Process().children(recursive=True)), []

    def interrupt(address):
        family.extend(set(psutil.Process().children(recursive=True)) - before)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ui.serve(store, port, interrupt)
    assert len(family) >= 2
    wait_until(lambda: not still_running(family))
