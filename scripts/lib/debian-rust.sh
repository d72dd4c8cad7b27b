# shellcheck shell=bash
# A wasm toolchain for machines where rustup cannot download one. Debian ships a current rustc
# with the source of its standard library, which cargo then compiles for wasm.

unpack_debian_rust() {
  local folder=$1 program
  local advice="Run 'rustup target add wasm32-unknown-unknown', or install that target another way."
  command -v apt-get >/dev/null || die "the wasm target is missing, and this is not Debian. $advice"
  say "unpacking Debian's Rust compiler into .tools/"

  fetch_debs "$folder" rustc-web rust-web-src rust-web-clippy ||
    die "could not fetch Debian's rustc-web. $advice"

  for program in rustc clippy-driver; do
    wrap_unpacked "$folder" $program
  done
  "$folder/rustc" --version
}

# debian_cargo FOLDER SUBCOMMAND ARGUMENT...
debian_cargo() {
  local folder=$1 subcommand=$2 linker arguments=()
  shift 2
  linker=$(dirname "$(rustc --print target-libdir)")/bin/rust-lld
  [[ -x $linker ]] || linker=$(type -P wasm-ld) || die "no wasm linker: install Debian's lld"
  export CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER=$linker RUSTC=$folder/rustc RUSTC_BOOTSTRAP=1

  if [[ $subcommand == clippy ]]; then
    # `cargo clippy` would run the other compiler's driver, so do by hand what it does.
    while [[ $# -gt 0 && $1 != -- ]]; do
      arguments+=("$1")
      shift
    done
    CLIPPY_ARGS=$(printf '%s__CLIPPY_HACKERY__' "${@:2}")
    export CLIPPY_ARGS RUSTC_WORKSPACE_WRAPPER=$folder/clippy-driver SYSROOT=$folder/usr
    subcommand=check
    set -- "${arguments[@]}"
  fi
  exec cargo "$subcommand" -Zbuild-std=std,panic_abort "$@"
}
