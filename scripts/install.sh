#!/usr/bin/env bash
# Bring .venv up to date: the package, editable, with the pinned dependencies and development tools.
set -euo pipefail
cd "$(dirname "$0")/.."

python=.venv/bin/python
unfinished=.venv/unfinished

fail() {
    printf '%s\n' "$@" "See docs/install.md." >&2
    exit 1
}

# Prints the first interpreter that will do. pyenv's shims fail for the versions that are not
# selected, so its interpreters are also tried directly.
find_python() {
    local candidate
    for candidate in python3 python3.12 python3.13 python3.14 \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.*/bin/python3; do
        if "$candidate" scripts/check.py python &>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    python3 scripts/check.py python || true
    fail "Found no Python >= 3.12 with venv and headers. Name one with: make PYTHON=/path/to/python"
}

is_usable() {
    [[ ! -e $unfinished ]] && "$python" scripts/check.py python &>/dev/null
}

is_the_chosen_python() {
    local identify='import sys; print(sys.base_prefix, sys.version)'
    [[ -z ${PYTHON:-} || $("$PYTHON" -c "$identify") == "$("$python" -c "$identify")" ]]
}

if [[ -n ${PYTHON:-} ]]; then
    "$PYTHON" scripts/check.py python || fail "PYTHON=$PYTHON is not a working Python >= 3.12 with venv and headers."
fi

if ! { is_usable && is_the_chosen_python; }; then
    base=${PYTHON:-$(find_python)}
    # Start from outside .venv, which may be active and is about to be cleared.
    base=$("$base" -c 'import os, sys; print(os.path.realpath(sys.executable))')
    "$base" scripts/check.py platform compiler
    echo "Creating .venv with $base"
    "$base" -m venv --clear --without-pip .venv
    touch "$unfinished"
fi

if ! "$python" scripts/check.py packages &>/dev/null; then
    "$python" -m pip --version &>/dev/null || "$python" -m ensurepip
    "$python" -m pip install --requirement constraints.txt --editable '.[dev,docs]'
fi
rm -f "$unfinished"

"$python" scripts/check.py compiler gmsh
