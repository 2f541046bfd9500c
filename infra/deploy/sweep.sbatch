#!/usr/bin/env bash
# One sweep on a Ray cluster that lasts as long as the allocation. With eegsweep's environment active:
#   sbatch infra/deploy/sweep.sbatch spec.yaml --workspace /shared/eegsweep-runs --set resources.gpus=1
# What follows the script goes to `eegsweep run`. Keep the workspace on a shared disk: a requeued job runs the same
# command, perhaps elsewhere, and so resumes. To save the running folds and requeue by hand:
#   scancel --batch --signal=USR1 JOB
#SBATCH --job-name=eegsweep
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --gpus-per-node=4
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@180
#SBATCH --open-mode=append
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head=${nodes[0]} # This script runs there too, so the driver is beside the head.
port=$((20000 + SLURM_JOB_ID % 10000))
address=$head:$port

declare -A step_of # For each node that is up, the process id of its srun.
child=""           # The command that this script is waiting for.

start_node() {
  # Each node takes the GPUs that SLURM gave it, so that variable is expanded there.
  # shellcheck disable=SC2016
  srun --nodes=1 --ntasks=1 --nodelist="$1" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    bash -c 'exec eegsweep node ${SLURM_GPUS_ON_NODE:+--num-gpus=$SLURM_GPUS_ON_NODE} "$@"' node \
    --num-cpus="$SLURM_CPUS_PER_TASK" --block "${@:2}" &
  step_of[$1]=$!
}

# The nodes stay up until this script ends, so the driver has the time to collect its running folds from them.
stop_child() {
  trap '' USR1 TERM
  if [[ -n $child ]]; then
    kill -TERM "$child" 2>/dev/null || true
    wait "$child" || true
  fi
}

# watch NEEDED COMMAND...: run a command, and fail if a needed node ends first. NEEDED is `all` or a node's name.
watch() {
  "${@:2}" &
  child=$!
  while kill -0 "$child" 2>/dev/null; do
    for node in "${!step_of[@]}"; do
      if kill -0 "${step_of[$node]}" 2>/dev/null; then continue; fi
      unset "step_of[$node]"
      if [[ $1 == all || $1 == "$node" ]]; then
        echo "The Ray node on $node has ended, and so does this job. Its own words are above." >&2
        stop_child
        exit 1
      fi
      echo "The Ray node on $node has ended. The sweep goes on without it." >&2
    done
    sleep 1 || true
  done
  wait "$child"
}

# SLURM itself requeues a job that is preempted or loses a node, but not one whose time is up.
trap 'stop_child; scontrol requeue "$SLURM_JOB_ID"; exit 0' USR1
trap 'stop_child; exit 143' TERM

start_node "$head" --head --port="$port" --include-dashboard=false
watch all eegsweep await-nodes "$address" 1
for worker in "${nodes[@]:1}"; do
  start_node "$worker" --address="$address"
done
watch all eegsweep await-nodes "$address" "${#nodes[@]}"
echo "All ${#nodes[@]} nodes have joined." >&2
watch "$head" eegsweep run "$@" --address "$address"
