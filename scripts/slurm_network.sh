#!/bin/bash
# An example that has not been run on a cluster, or on a GPU.
# Usage: sbatch slurm_network.sh SITES.csv OUT   (OUT must be on a shared file system)
#SBATCH --job-name=jaxchar
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --time=02:00:00
#SBATCH --requeue
set -euo pipefail

# Chains run in groups of two, so 16 chains give each of the eight GPUs one group.
# With --resume, a requeued job carries on from its checkpoint.
srun jaxchar network "$1" --out "$2" --device gpu --chains 16 --coordinator auto --resume --quiet
