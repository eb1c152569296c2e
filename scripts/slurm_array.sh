#!/bin/bash
# An example that has never been run on a cluster. It submits an array, and a job that merges it.
# Usage: bash slurm_array.sh [--OPTION=VALUE...] SHARDS OUT fit RECORDS... --model pulses --resume
#        bash slurm_array.sh --gpus=1 --partition=gpu SHARDS OUT study --lakes 1000 --device gpu
# The options before SHARDS are sbatch's, for each task of the array. The merge does not get them.
# OUT must be on a shared file system. The merged results go to OUT/merged.
set -euo pipefail
resources=(--cpus-per-task=2 --mem=4G --time=02:00:00)
while [[ ${1-} == --*=* ]]; do
    resources+=("$1")  # Of two that clash, sbatch takes the later.
    shift
done
if [[ $# -lt 3 || ! $1 =~ ^[1-9][0-9]*$ ]]; then
    echo "Usage: slurm_array.sh [--gpus=N] [--partition=NAME] SHARDS OUT fit|study ..." >&2
    exit 2
fi
shards=$1 out=$2
shift 2

array=$(sbatch --parsable --array="1-$shards" "${resources[@]}" \
    --job-name=jaxchar /dev/stdin "$shards" "$out" "$@" <<'TASK'
#!/bin/bash
jaxchar "${@:3}" --shard "$SLURM_ARRAY_TASK_ID/$1" --out "$2/shard-$SLURM_ARRAY_TASK_ID"
TASK
)

# After any ending: a shard with one bad record exits with 2, and merge names any that is missing.
sbatch --dependency="afterany:${array%%;*}" --mem=8G --time=01:00:00 --job-name=jaxchar-merge \
    /dev/stdin "$out" <<'MERGE'
#!/bin/bash
jaxchar merge "$1"/shard-* --out "$1/merged"
MERGE
