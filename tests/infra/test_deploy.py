"""The deployment files, against schemas and linters. tests/cluster runs the SLURM script under a real SLURM."""

import os
import re
import shutil
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml

import sweeps

DEPLOY = Path(__file__).parents[2] / "infra" / "deploy"
SECRET = re.compile("PASSWORD|TOKEN|SECRET")
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
CLAIM, CLUSTER = yaml.safe_load_all((DEPLOY / "kuberay.yaml").read_text())
GROUPS = [CLUSTER["spec"]["headGroupSpec"], *CLUSTER["spec"]["workerGroupSpecs"]]
pytestmark = pytest.mark.linux("the shell scripts and linters of the deployment files")
CONTAINERS = [container for group in GROUPS for container in group["template"]["spec"]["containers"]]


def tool(name):
    found = shutil.which(name, path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")
    return found


def check(name, *arguments):
    done = subprocess.run([tool(name), *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def programs(folder, **scripts):
    """An environment in which these shell scripts stand in for programs."""
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    return {"PATH": os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.defpath])}


def test_the_dockerfile_passes_hadolint():
    check("hadolint", DEPLOY / "Dockerfile")


def test_the_compose_file_fits_its_schema():
    check("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")


def test_compose_has_no_default_secret_and_no_public_port():
    services = COMPOSE["services"].values()
    secrets = [value for one in services for name, value in one["environment"].items() if SECRET.search(name)]
    # One without a value is passed on from .env if it is there.
    assert secrets and all(value is None or re.fullmatch(r"\$\{\w+:\?[^}]+\}", value) for value in secrets)
    assert [port for one in services for port in one.get("ports", ())] == ["127.0.0.1:5000:5000", "127.0.0.1:8265:8265"]
    assert all(COMPOSE["services"][name]["command"][:2] == ["eegsweep", "node"] for name in ("head", "worker"))


def test_one_service_builds_the_image_and_none_pulls_a_stranger_s_of_that_name():
    ours = [one for one in COMPOSE["services"].values() if one["image"].startswith("eegsweep")]
    assert [("build" in one, one["pull_policy"]) for one in ours] == [
        (True, "build"),
        (False, "never"),
        (False, "never"),
    ]


def test_the_database_addresses_name_the_driver_that_the_image_has():
    for file in ("compose.yaml", "mlflow-auth.ini"):
        assert re.findall(r"postgresql[^:\s]*://", (DEPLOY / file).read_text()) == ["postgresql+psycopg://"]


def test_every_node_has_shared_memory_and_the_image_looks_where_gke_mounts_the_driver():
    assert all(COMPOSE["services"][name]["shm_size"].endswith("gb") for name in ("head", "worker"))
    for group in GROUPS:
        pod = group["template"]["spec"]
        mounts = {mount["mountPath"]: mount["name"] for mount in pod["containers"][0]["volumeMounts"]}
        volumes = {volume["name"]: volume for volume in pod["volumes"]}
        assert volumes[mounts["/dev/shm"]]["emptyDir"]["medium"] == "Memory"
    assert "LD_LIBRARY_PATH=/usr/local/nvidia/lib64" in (DEPLOY / "Dockerfile").read_text()


def test_the_claim_and_the_pod_templates_fit_the_kubernetes_schemas(tmp_path):
    pods = [{"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "node"}, **group["template"]} for group in GROUPS]
    (tmp_path / "pods.yaml").write_text(yaml.safe_dump_all([CLAIM, *pods]))
    assert check("kubernetes-validate", "--strict", tmp_path / "pods.yaml").count("passed for resource") == 3


def test_kuberay_grows_its_gpu_group_from_none_and_takes_its_token_from_a_secret():
    head, gpu = GROUPS
    assert CLUSTER["spec"]["enableInTreeAutoscaling"] and gpu["minReplicas"] == 0 < gpu["maxReplicas"]
    assert head["serviceType"] == "ClusterIP"
    for container in CONTAINERS:
        assert ["valueFrom" in entry for entry in container["env"] if SECRET.search(entry["name"])] == [True]


def test_kuberay_hands_the_operator_s_options_to_eegsweep_node(tmp_path):
    variables = programs(tmp_path, eegsweep='printf "%s\\n" "$@"')
    variables["KUBERAY_GEN_RAY_START_CMD"] = """ray start --head --block --resources='{"a": 1}'"""
    for container in CONTAINERS:
        done = subprocess.run(container["command"] + container["args"], env=variables, capture_output=True, text=True)
        assert done.stdout.splitlines() == ["node", "--head", "--block", '--resources={"a": 1}']


def test_the_files_name_these_releases():
    images = {container["image"] for container in CONTAINERS} | {COMPOSE["x-image"]["image"]}
    assert images == {f"eegsweep:{sweeps.__version__}"}
    assert CLUSTER["spec"]["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]


def test_the_slurm_script_passes_shellcheck():
    check("shellcheck", DEPLOY / "sweep.sbatch")


def start_slurm_script(folder, *, worker="sleep 0.05", joining="exit 0"):
    """With stand-ins for its commands. The nodes, `a` and `b`, last as long as the script unless `worker` ends."""
    variables = programs(
        folder,
        scontrol='if [ "$1" = show ]; then printf "a\\nb\\n"; else echo "scontrol $*"; fi',
        python="echo token",
        sleep="exec /bin/sleep 0.02",
        srun=f"""
            exec >/dev/null 2>&1
            while kill -0 $PPID; do case "$*" in *--head*) sleep 0.05;; *) {worker};; esac; done
        """,
        eegsweep=f"""
            case "$*" in "await-nodes a:20007 1") exit 0;; await-nodes*) {joining};; esac
            trap 'sleep 0.05; echo saved; exit 130' TERM
            echo "$*"
            for _ in $(seq 3000); do sleep 0.05; done
        """,
    )
    variables |= {"SLURM_JOB_ID": "7", "SLURM_JOB_NODELIST": "a,b", "SLURM_CPUS_PER_TASK": "4"}
    command = [tool("bash"), DEPLOY / "sweep.sbatch", "spec.yaml"]
    return subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize(
    ("name", "afterwards", "code"),
    [("SIGUSR1", ["saved", "scontrol requeue 7"], 0), ("SIGTERM", ["saved"], 143)],
)
def test_the_slurm_script_lets_its_driver_save_before_it_ends(tmp_path, name, afterwards, code):
    with start_slurm_script(tmp_path) as script:
        assert script.stdout.readline() == "run spec.yaml --address a:20007\n"
        script.send_signal(signal.Signals[name])
        assert script.stdout.read().splitlines() == afterwards
    assert script.returncode == code


def test_the_slurm_script_fails_without_a_sweep_where_a_worker_cannot_start(tmp_path):
    with start_slurm_script(tmp_path, worker="exit 2", joining=":") as script:
        out, err = script.communicate()
    assert (script.returncode, "run spec.yaml" in out) == (1, False)
    assert "The Ray node on b has ended" in err


def test_the_slurm_script_fails_without_a_sweep_where_a_worker_never_joins(tmp_path):
    with start_slurm_script(tmp_path, joining="exit 2") as script:
        assert script.communicate()[0] == ""
    assert script.returncode == 2
