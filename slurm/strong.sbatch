#!/bin/bash
# A strong-scaling study: the same data on twice as many ranks each time, from about a sixteenth
# of the allocation up to all of it.
#
#   sbatch --ntasks=64 slurm/strong.sbatch FOLDER DATA -k 100 [options of mpisub scaling]
#
# FOLDER gets strong.csv, strong.png, and each run's result file. --ranks 1..64 starts at 1.
#
#SBATCH --job-name=mpisub-strong
#SBATCH --time=02:00:00

# Slurm runs a copy of this file, so ask it where the original lies.
here=$(scontrol show job "$SLURM_JOB_ID" | sed -n '/^ *Command=/{s|^[^=]*=\(.*\)/strong\.sbatch.*|\1|p;q}')
# shellcheck source=slurm/common.sh
source "${MPISUB_SLURM:-$here}/common.sh" || exit

study strong "$@"
