#!/bin/bash
# An example that has not been run on a cluster, or on a GPU.
# Usage: sbatch slurm_network.sh SITES.csv OUT   (OUT must be on a shared file system)
#SBATCH --job-name=jaxchar
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=4G
#SBATCH --time=02:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# Chains run in groups of two, so 16 chains give each of the eight GPUs one group.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    jaxchar network "$1" --out "$2" --device gpu --chains 16 --coordinator auto --resume --quiet
status=$?

# Two minutes before the time limit the tasks get SIGTERM. With --resume, the job carries on.
if [ "$status" -eq 143 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
