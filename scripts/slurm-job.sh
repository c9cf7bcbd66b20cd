#!/usr/bin/env bash
#SBATCH --job-name=mfgpetsc
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#
# An example job that checkpoints five minutes before its time limit and queues itself again.
#
#   docker build -t mfgpetsc . && apptainer build mfgpetsc.sif docker-daemon://mfgpetsc:latest
#   sbatch scripts/slurm-job.sh -mfg_n 512 -mfg_nt 100
#
# The arguments are passed to the app. `srun --mpi=list` must offer pmix.
set -euo pipefail

image=${IMAGE:-mfgpetsc.sif}
# A job keeps its id when it is requeued.
results=$PWD/results/$SLURM_JOB_ID
mkdir -p "$results"

options=(
    -options_file /opt/mfgpetsc/options/doublewell.opts
    -mfg_output /results/doublewell.h5
    -mfg_checkpoint /results/checkpoint.h5
)
if [[ -f $results/checkpoint.h5 ]]; then
    options+=(-mfg_restart /results/checkpoint.h5)
fi

# Ranks in separate user namespaces cannot use MPI's shared memory. Old Apptainers lack the flag.
container=(--bind "$results:/results")
if [[ $(apptainer exec --help 2>&1) == *--sharens* ]]; then
    container=(--sharens "${container[@]}")
fi

# SIGTERM is left alone: after preemption Slurm requeues by itself, and after scancel nobody should.
out_of_time=false
trap 'out_of_time=true; scancel --signal=USR1 "$SLURM_JOB_ID" || true' USR1

# In the background, because bash runs no trap while it waits for a foreground command.
srun --mpi=pmix apptainer exec "${container[@]}" "$image" \
    /opt/mfgpetsc/.venv/bin/mfgpetsc doublewell "${options[@]}" "$@" &
step=$!

status=0
wait "$step" || status=$?
if $out_of_time; then
    # The signal cut the first wait short.
    status=0
    wait "$step" || status=$?
fi

# Exit code 3 with no signal means no convergence, which another run would only repeat.
if $out_of_time && ((status == 3)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
