"""A real SLURM: a controller on a login host, and two nodes that each declare two GPUs. They share one folder."""

import secrets
import shutil

from tests.cluster.hosts import BIN, wait_for
from tests.cluster.services import DEPLOY

NODES = ("gpu1", "gpu2")
_CONFIGURATION = """
ClusterName=test
SlurmctldHost=login
SlurmUser=root
AuthInfo=socket={root}/munge/socket,cred_expire=5
StateSaveLocation={root}/spool
SlurmdSpoolDir={root}/spool
SlurmctldPidFile={root}/slurmctld.pid
SlurmdPidFile={root}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
# No control groups, and no comparison of what a node declares with what it has.
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MessageTimeout=60
GresTypes=gpu
NodeName=gpu[1-2] CPUs=2 Gres=gpu:2
PartitionName=all Nodes=ALL Default=YES
"""
_GPUS = "Name=gpu File=/dev/tty[0-1]\n"


class Slurm:
    def __init__(self, services, shared):
        self.services, self.shared, self.root = services, shared, services.root
        self._munge_key = secrets.token_bytes(64)

    def start(self):
        (self.shared / "slurm.conf").write_text(_CONFIGURATION.format(root=self.root))
        (self.shared / "gres.conf").write_text(_GPUS)
        self.login = self._boot("login", "slurmctld")
        self.nodes = {name: self._boot(name, "slurmd") for name in NODES}
        wait_for(lambda: self._ask("sinfo", "--Node", "--format=%T").split() == ["idle", "idle"], "SLURM's nodes")

    def _boot(self, name, daemon):
        host = self.services.host(name, {"SLURM_CONF": str(self.shared / "slurm.conf")})
        for folder in ("munge", "spool", "ray"):
            (host.folder / folder).mkdir()
        # Ray's folder where TMPDIR is too long. The hosts would otherwise share it, with this machine too.
        host.run("sh", "-c", f"mkdir -p /tmp/ray && mount --bind {self.root}/ray /tmp/ray")
        (host.folder / "munge" / "key").write_bytes(self._munge_key)
        files = [f"--{kind}-file={self.root}/munge/{kind}" for kind in ("key", "pid", "seed")]
        host.start("munge", "munged", "--foreground", "--force", f"--socket={self.root}/munge/socket", *files)
        wait_for((host.folder / "munge" / "socket").exists, f"munge on {name}")
        host.start(daemon, shutil.which(daemon), "-D")
        return host

    def _ask(self, *command):
        return self.login.run(*command, "--noheader").stdout.strip()

    def submit(self, *arguments, **variables):
        """The script as it is shipped, but for the size of a node. Returns the job's id."""
        options = ("--parsable", "--cpus-per-task=2", "--gpus-per-node=2", f"--chdir={self.shared}")
        variables |= {"PATH": f"{BIN}:{self.login.variables['PATH']}", **self.services.login}
        return self.login.run("sbatch", *options, DEPLOY / "sweep.sbatch", *arguments, **variables).stdout.strip()

    def state(self, job):
        return self._ask("squeue", "--states=all", f"--jobs={job}", "--format=%T")

    def restarts(self, job):
        return int(self._ask("squeue", "--states=all", f"--jobs={job}", "--Format=RestartCnt"))

    def log(self, job):
        file = self.shared / f"slurm-{job}.out"
        return file.read_text() if file.exists() else ""

    def during(self, job, condition, what):
        def met():
            # The state is read first, so that a job that ends between the two readings still meets its condition.
            active = self.state(job) in ("PENDING", "RUNNING", "COMPLETING")
            found = condition()
            assert found or active, self.log(job)
            return found

        return wait_for(met, what)
