#!/bin/sh
# Turn a minimal Debian 13 into the image. Both recipes run this as root, from a copy of the source.
set -eu
cd "$(dirname "$0")/.."

scripts/debian-packages.sh
apt-get clean
rm -rf /var/lib/apt/lists/*

python3 -m venv /opt/venv
/opt/venv/bin/pip install --no-cache-dir --constraint constraints.txt .
rm -rf build ./*.egg-info
# The builder's umask must not hide the demos from the user.
chmod -R a+rX .

useradd --create-home --uid 1000 gmsfem
install --directory --owner gmsfem --group gmsfem /data
