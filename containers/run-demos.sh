#!/bin/sh
# Run every demo on RANKS ranks (default 2), writing into ./out.
set -eu

for demo in "$(dirname "$0")"/../demos/*.py; do
    echo "== $(basename "$demo")"
    mpirun -n "${RANKS:-2}" python "$demo"
done
