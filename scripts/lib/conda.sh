# shellcheck shell=bash
# Programs from conda-forge, each set in a folder of its own.

# provide_conda NAME ADVICE PACKAGE...: installs the packages into .tools/NAME/env.
provide_conda() {
  local name=$1
  shift
  provide "$name" install_conda "$@"
}

install_conda() {
  local advice=$1 packages=("${@:2:$#-2}") folder=${*: -1}
  need micromamba "it fetches ${packages[*]} from conda-forge. $advice"
  say "fetching ${packages[*]} from conda-forge into .tools/"
  micromamba create --yes --quiet --override-channels --channel conda-forge \
    --prefix "$folder/env" "${packages[@]}" || die "could not fetch ${packages[*]}. $advice"
}
