#!/bin/sh
# Installs the wheel, and the repository's URL, outside the checkout and runs them. The wheel's
# environment has PyQt6, so the short viewer set runs there too. Usage: check-package.sh PYTHON
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
python=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH

"$python" -m pip wheel --quiet --no-deps --wheel-dir "$work" "$root"
PYTHONPATH="$root/tests" "$python" -c "
import sys, gpureg, phantoms
for name, volume in zip(('fixed', 'moving'), phantoms.pair()):
    gpureg.write(volume, f'{sys.argv[1]}/{name}.nii.gz')" "$work"
cd "$work"

# A repository of the files as they are now, committed or not.
git init --quiet --bare repository
snapshot() { git -C "$root" --git-dir="$work/repository" --work-tree="$root" "$@"; }
snapshot add --all
snapshot -c user.name=check -c user.email= -c commit.gpgsign=false commit --quiet --message=check

"$python" -m venv base
base/bin/python -m pip install --quiet --no-compile "git+file://$work/repository"
base/bin/gpureg register fixed.nii.gz moving.nii.gz -o from-git --preset fast
base/bin/python -c "from gpureg.backends.cuda.launcher import signatures; assert signatures('fields')"

"$python" -m venv qt6
qt6/bin/python -m pip install --quiet --no-compile "$(ls ./*.whl)[qt6]" pytest-qt pytest-timeout hypothesis
sh "$root/scripts/with-display.sh" qt6/bin/gpureg demo fixed.nii.gz moving.nii.gz --output from-wheel
test -s from-wheel/transform.gpureg
sh "$root/scripts/with-display.sh" qt6/bin/python -m pytest -q -m qt6 "$root/tests/viewer"
