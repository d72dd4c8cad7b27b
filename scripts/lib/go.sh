# shellcheck shell=bash
# Programs built from Go modules, each module's in a folder of its own.

# provide_go NAME MODULE@VERSION PACKAGE...: builds the module's packages (./cmd/x, or . for its
# root) into .tools/NAME/bin. .tools/NAME/source leads to the module's files. go_tags holds
# build tags, and go_cgo=1 allows C.
provide_go() {
  local name=$1
  shift
  provide "$name" build_go "$@"
}

build_go() {
  local module=$1 packages=("${@:2:$#-2}") folder=${*: -1} source
  need go "it builds $module. See https://go.dev/doc/install."
  export GOMODCACHE=${tools:?}/go/modules GOCACHE=$tools/go/cache GOWORK=off CGO_ENABLED=${go_cgo:-0}
  say "building $module into .tools/, which takes some minutes"
  go -C "$folder" mod download -modcacherw "$module" || die "could not fetch $module"
  source=$(go -C "$folder" list -m -f '{{.Dir}}' "$module")
  ln -s "$source" "$folder/source"
  # Built in its own folder, a module gets the dependencies that its go.mod and go.sum pin.
  # These programs only serve tests, so a short build matters more than fast code.
  go -C "$source" build -modcacherw -buildvcs=false -tags "${go_tags:-}" \
    -gcflags='all=-N -l -dwarf=false' -ldflags='-s -w' -o "$folder/bin/" "${packages[@]}" ||
    die "could not build $module"
}
