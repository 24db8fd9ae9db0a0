# Sourced by the scripts beside it. It moves to a temporary copy of the working tree, so that no
# check sees or disturbs the checkout's own build and virtual environment.
set -euo pipefail

export MPLBACKEND=Agg PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_PROGRESS_BAR=off
export PIP_COMPILE=false # most installed modules are never imported
unset PYTHONDONTWRITEBYTECODE # the others are, by many tests that start a process
unset PYTHONPATH

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }

# Shows a command's output only if it fails.
quietly() { "$@" >"$scratch/quiet.log" 2>&1 || { cat "$scratch/quiet.log"; return 1; }; }

# Makes $scratch/NAME from conda-forge. The arguments after the name go to micromamba.
conda_environment() {
    quietly micromamba create --yes --prefix "$scratch/$1" --override-channels -c conda-forge "${@:2}"
}

# Prints those of the NUL-separated paths that exist: git also lists files that were deleted.
existing() { while IFS= read -r -d '' path; do [[ ! -e $path ]] || printf '%s\0' "$path"; done; }

mkdir "$scratch/source"
cd "$checkout"
git ls-files -z --cached --others --exclude-standard | existing |
    tar -c --null -T - -f - | tar -x -f - -C "$scratch/source"
cd "$scratch/source"
