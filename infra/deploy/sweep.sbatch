#!/usr/bin/env bash
# One sweep on a Ray cluster that lasts as long as the allocation. With eegsweep's environment active:
#   sbatch infra/deploy/sweep.sbatch spec.yaml --workspace /shared/eegsweep-runs [options of `eegsweep run`]
# Keep the workspace on a shared disk: a requeued job runs the same command, perhaps elsewhere, and so resumes.
#SBATCH --job-name=eegsweep
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --gpus-per-node=4
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000))
address=${nodes[0]}:$port

start_node() {
  srun --nodes=1 --ntasks=1 --nodelist="$1" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    eegsweep node --num-cpus="$SLURM_CPUS_PER_TASK" --block "${@:2}" &
}

# This script runs on the first node, so the driver is beside the head.
start_node "${nodes[0]}" --head --port="$port" --include-dashboard=false
for _ in {1..60}; do
  if timeout 20 ray status --address="$address" &>/dev/null; then break; fi
  sleep 2
done
for node in "${nodes[@]:1}"; do
  start_node "$node" --address="$address"
done

# SLURM requeues a job that is preempted or loses a node, but not one whose time is up.
trap 'kill -TERM "$!"; wait "$!" || true; scontrol requeue "$SLURM_JOB_ID"; exit 0' USR1
eegsweep run "$@" --address "$address" &
wait "$!"
