# shellcheck shell=bash
# Sourced by the scripts. Messages go to standard error: standard output is a script's answer.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
tools=$root/.tools

say() {
  printf '%s: %s\n' "${0##*/}" "$*" >&2
}

die() {
  say "$@"
  exit 1
}

# need COMMAND ADVICE
need() {
  command -v "$1" >/dev/null || die "$1 is missing: $2"
}

# Waits until no other script holds the lock NAME, and keeps it until this (sub)shell ends.
# Without flock (macOS), two first runs at the same moment are not kept apart.
lock() {
  mkdir -p "$tools"
  command -v flock >/dev/null || return 0
  exec 9>"$tools/$1.lock"
  flock 9
}

is_provided() {
  [[ -e $tools/$1/.complete ]]
}

# provide NAME COMMAND...: unless .tools/NAME is complete, COMMAND fills it, given the folder as
# its last argument. What an interrupted run left behind is thrown away.
provide() {
  local name=$1 folder=$tools/$1
  shift
  is_provided "$name" && return
  (
    lock "$name"
    is_provided "$name" && exit
    rm -rf "$folder"
    mkdir -p "$folder"
    "$@" "$folder" >&2
    touch "$folder/.complete"
  )
}

# provide_wheel PACKAGE VERSION ADVICE: unpacks a PyPI wheel into .tools/PACKAGE-VERSION.
provide_wheel() {
  provide "$1-$2" unpack_wheel "$1==$2" "$3"
}

unpack_wheel() {
  local requirement=$1 advice=$2 folder=$3
  python3 -m pip --version >/dev/null 2>&1 ||
    die "fetching $requirement needs Python 3 with pip (Debian: python3-pip). $advice"
  say "fetching $requirement from PyPI into .tools/"
  PIP_ROOT_USER_ACTION=ignore python3 -m pip install --quiet --disable-pip-version-check \
    --no-deps --only-binary :all: --target "$folder" "$requirement" ||
    die "could not fetch $requirement for $(uname -sm). $advice"
}
