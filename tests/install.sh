#!/usr/bin/env bash
# Installs the committed package in two ways, each into a clean environment outside the checkout, and runs every
# command. The second install is read-only and has no writable cache folder, so each of its commands compiles anew.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
work="$(mktemp -d)"
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
cd "$work"

every_command() {
    "$@" bounds factory_small
    "$@" simulate --epochs 5 -o links.csv
    "$@" locate links.csv -o fixes.csv
    "$@" track links.csv --interval-s 0.1 -o track.csv
    "$@" locate hall_links_v1.csv --height-m 1.5 --calibration calibration_v1.csv --plot hall.png -o hall.csv
    for name in hall walk; do
        "$@" example "$name" --out "$name" > "$name.txt"
        while read -r _ command; do "$@" $command < /dev/null; done < "$name.txt"
    done
    "$@" measure channels_v1.npz -o measured.csv
    "$@" reproduce fig4 --quick --out figures
    "$@" map --points 4 --out map
    "$@" plan --carriers 3.5GHz,3.6GHz,12GHz --choose 2
    "$@" explore --no-browser --port 8877 2> explore.log &
    trap 'kill $! 2> /dev/null' RETURN
    curl --silent --fail --retry 120 --retry-delay 2 --retry-connrefused --max-time 300 --output page.html http://127.0.0.1:8877
    grep -q 'widget-view+json' page.html
}

git clone --quiet "$root" source
"$root/.venv/bin/python" -m build source --outdir dist > build.log  # builds the wheel from the sdist
mkdir first second
cp source/tests/stored/* first
cp source/tests/stored/* second

python3 -m venv wheel
wheel/bin/pip install --quiet "$(echo dist/*.whl)[app]"
(cd first && every_command env NUMBA_CACHE_DIR="$work/cache" "$work/wheel/bin/mbcpp")

python3 -m venv url
url/bin/pip install --quiet "git+file://$root"
url/bin/pip install --quiet "mbcpp[app]"  # the extra of what was just installed
chmod -R a-w url
before="$(find url -type f | sort | cksum)"
(cd second && every_command env -u NUMBA_CACHE_DIR -u XDG_CACHE_HOME HOME=/dev/null "$work/url/bin/mbcpp")
test "$before" = "$(find url -type f | sort | cksum)"
cmp first/fixes.csv second/fixes.csv
echo "Both installs work."
