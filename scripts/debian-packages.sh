#!/bin/sh
# Install, as root, the system packages that the solver needs on Debian or Ubuntu.
set -eu

apt-get update
export DEBIAN_FRONTEND=noninteractive
install() { apt-get install --yes --no-install-recommends "$@"; }

# Python, and the compiler that DOLFINx calls for each new form.
install ca-certificates python3-venv python3-dev gcc libc6-dev
# gmsh links against these even when it opens no window.
install libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1
# Pictures without a display.
install libegl1
