"""Machines made of Linux namespaces: each has its own address, name, processes, folder and environment."""

import ctypes
import os
import shlex
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

NAMES = ("mlflow", "head", "one", "two", "late", "big1", "big2", "laptop", "login", "gpu1", "gpu2")
ADDRESSES = {name: f"192.0.2.{number}" for number, name in enumerate(NAMES, start=10)}
PATIENCE_SECONDS = 400
BIN = Path(sys.executable).parent
REPOSITORY = Path(__file__).parents[2]
_CLONE_NEWNET = 0x40000000
_SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.3)
    return found


def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


@contextmanager
def private_network():
    """Move this thread, and all that it starts, to a network with one bridge and no way out."""
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open() as before:
        if libc.unshare(_CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), "cannot make a network namespace")
        try:
            ip("link set lo up", "link add lan type bridge", "address add 192.0.2.1/24 dev lan", "link set lan up")
            yield
        finally:
            libc.setns(before.fileno(), _CLONE_NEWNET)


class Host:
    """Inside, `root` is this host's own folder, so that no host sees another's. From outside that is `folder`."""

    def __init__(self, root, name, variables):
        self.root, self.name, self.folder = root, name, root / name
        self.home = self.folder / "home"
        for part in ("home", "data", "tmp"):
            (self.folder / part).mkdir(parents=True)
        (self.folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(f"{ADDRESSES[n]} {n}\n" for n in NAMES))
        self.variables = {
            "PATH": _SYSTEM_PATH,
            "HOME": str(root / "home"),
            "TMPDIR": str(root / "tmp"),
            "LANG": "C.UTF-8",
            "PYTHONPATH": str(REPOSITORY),
            **{key: value for key, value in os.environ.items() if key.startswith(("OPENBLAS_", "LD_LIBRARY_PATH"))},
            **variables,
        }
        own, shared = shlex.quote(str(self.folder)), shlex.quote(str(root))
        boot = (
            f"hostname {name} && mount --bind {own}/hosts /etc/hosts && mount --bind {own} {shared} "
            "&& echo up && { sleep infinity & wait; }"
        )
        spaces = ["--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
        self._holder = subprocess.Popen(
            ["setpriv", "--pdeathsig=KILL", "unshare", *spaces, "bash", "-c", boot], stdout=subprocess.PIPE, text=True
        )
        self._started = []
        with self._holder.stdout as said:
            assert said.readline() == "up\n", f"{name} did not boot"
        self._init = psutil.Process(self._holder.pid).children()[0]
        ip(f"link add to-{name} type veth peer name eth0 netns {self._init.pid}", f"link set to-{name} master lan up")
        link = f"ip link set lo up && ip address add {ADDRESSES[name]}/24 dev eth0 && ip link set eth0 up"
        self.run("sh", "-c", link)

    def _inside(self, command):
        enter = ["nsenter", f"--target={self._init.pid}", "--net", "--mount", "--uts", "--pid"]
        return [*enter, "env", f"--chdir={self.root / 'home'}", *map(str, command)]

    def run(self, *command, code=0, **variables):
        done = subprocess.run(
            self._inside(command),
            env=self.variables | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
        )
        assert done.returncode == code, f"{command} on {self.name}:\n{done.stdout}\n{done.stderr}"
        return done

    def eegsweep(self, *arguments, **options):
        return self.run(BIN / "eegsweep", *arguments, **options)

    def start(self, log, *command, **variables):
        with (self.folder / f"{log}.log").open("a") as output:
            process = subprocess.Popen(
                self._inside(command),
                env=self.variables | variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self._started.append(process)
        return process

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def kill(self):
        """The kernel ends every process of a namespace with its first."""
        with suppress(psutil.NoSuchProcess):
            self._init.kill()
        for process in (*self._started, self._holder):
            process.wait(PATIENCE_SECONDS)
