# shellcheck shell=bash
# What the job scripts share: the allocation as options, and a run that survives the time limit.

# shellcheck source=slurm/site.sh
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"
set -euo pipefail # after the site's modules, which are seldom written for it

# srun inherits sbatch's --export. Under NONE or a list, the ranks would lack all that site.sh set.
export SLURM_EXPORT_ENV=ALL

fail() {
    echo "$SLURM_JOB_NAME: $1" >&2
    exit 2
}

[[ $# -ge 2 && $1 != -* && ! -f $1 ]] ||
    fail "give a folder for the results, then the data and the options; see docs/slurm.md"
command -v mpisub >/dev/null || fail "mpisub is not on the PATH; say where it is in site.sh"

# Slurm 23.02.0 to 23.02.4 do not work out the total from --ntasks-per-node.
tasks=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * ${SLURM_NTASKS_PER_NODE:-1}))}
threads=${SLURM_CPUS_PER_TASK:-1}

read -ra launch <<<"$launcher"
program=$(command -v "${launch[0]}") || fail "${launch[0]} is not on the PATH; see site.sh"
if [[ ${launch[0]} == *srun ]]; then
    launch+=(--cpus-per-task="$threads" --kill-on-bad-exit) # some versions do not inherit the CPUs
elif grep -qI I_MPI_MPIRUN "$program"; then
    # Intel's mpirun is a shell script around this program, and does not pass on signals.
    launch[0]=$(dirname "$(readlink -f "$program")")/mpiexec.hydra
else
    launch+=(--bind-to none) # Open MPI would put all of a rank's threads on one core
fi

allocation=(--threads "$threads" --scratch "$scratch")
if ((${SLURM_MEM_PER_CPU:-0})); then
    allocation+=(--memory "$((SLURM_MEM_PER_CPU * threads))M")
elif ((${SLURM_MEM_PER_NODE:-0})); then
    # SLURM_TASKS_PER_NODE reads like 4(x2),3.
    fullest=$(tr , '\n' <<<"$SLURM_TASKS_PER_NODE" | cut -d'(' -f1 | sort -n | tail -1)
    allocation+=(--memory "$((SLURM_MEM_PER_NODE / (fullest < tasks ? fullest : tasks)))M")
fi

# study strong|weak FOLDER ARGUMENTS...: double the ranks, up to the whole allocation.
study() {
    local fewest=1
    # Data that suits a thousand ranks would keep one busy for hours, while all the others wait.
    while [[ $1 == strong ]] && ((32 * fewest <= tasks)); do fewest=$((2 * fewest)); done
    mpisub scaling "$1" --out "$2" --launcher "${launch[*]}" --ranks "$fewest..$tasks" \
        "${allocation[@]}" "${@:3}"
}

# select_into FOLDER ARGUMENTS...: run to the end, or until $warned is set; then save and requeue.
select_into() {
    local folder=$1 status=0
    mkdir -p "$folder"
    # The launcher and the ranks ignore the signal until they have handlers of their own.
    local deaf=(sh -c 'trap "" USR1; exec "$@"' sh)
    "${deaf[@]}" "${launch[@]}" -n "$tasks" "${deaf[@]}" mpisub select "${allocation[@]}" \
        --checkpoint "$folder/checkpoint" --out "$folder/result.json" "${@:2}" \
        >"$folder/.picks" &
    local run=$!

    [[ ${warned:-} ]] || wait "$run" || true # the signal interrupts it
    local deadline=$((SECONDS + grace))
    while kill -USR1 "$run" 2>/dev/null; do # repeated, for ranks that were still starting
        ((SECONDS < deadline)) || requeue "no wave ended within $grace s; the last save stands"
        sleep 2
    done
    wait "$run" || status=$?

    if ((status == 0)); then
        mv "$folder/.picks" "$folder/picks.tsv"
        return
    fi
    rm "$folder/.picks"
    # 75 says "saved", but launchers may pass on another status. Bad input (2) would only recur.
    if ((status == 75)) || [[ ${warned:-} && $status != 2 ]]; then
        requeue "stopped by the warning signal"
    fi
    return "$status"
}

requeue() {
    local job=$SLURM_JOB_ID
    # One task of an array has the id of the whole array.
    [[ -z ${SLURM_ARRAY_JOB_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    echo "$SLURM_JOB_NAME: $1" >&2
    if ((${SLURM_RESTART_COUNT:-0} >= most_requeues)) || ! scontrol requeue "$job"; then
        echo "$SLURM_JOB_NAME: not requeued; submit the same command again to resume" >&2
    fi
    exit 75
}
