"""The deployment files, against schemas and linters. No container engine, Kubernetes or SLURM is involved."""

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
    assert secrets and all(re.fullmatch(r"\$\{\w+:\?[^}]+\}", value) for value in secrets)
    assert [port for one in services for port in one.get("ports", ())] == ["127.0.0.1:5000:5000", "127.0.0.1:8265:8265"]
    assert all(COMPOSE["services"][name]["command"][:2] == ["eegsweep", "node"] for name in ("head", "worker"))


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


def test_the_slurm_script_stops_its_driver_and_requeues_when_time_is_short(tmp_path):
    variables = programs(
        tmp_path,
        scontrol='if [ "$1" = show ]; then printf "a\\nb\\n"; else echo "scontrol $*"; fi',
        srun='echo "srun $*" >&2',
        ray="true",
        eegsweep="trap 'echo stopped; exit 130' TERM; echo \"$*\"; for _ in $(seq 600); do sleep 0.1; done",
    )
    variables |= {"SLURM_JOB_ID": "7", "SLURM_JOB_NODELIST": "a,b", "SLURM_CPUS_PER_TASK": "4"}
    command = [tool("bash"), DEPLOY / "sweep.sbatch", "spec.yaml"]
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as script:
        assert script.stdout.readline() == "run spec.yaml --address a:20007\n"
        script.send_signal(signal.SIGUSR1)
        assert script.stdout.read().splitlines() == ["stopped", "scontrol requeue 7"]
        assert script.stderr.read().count("eegsweep node") == 2
