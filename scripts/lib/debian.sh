# shellcheck shell=bash
# Debian packages as plain files in a folder of the project.

# fetch_debs FOLDER PACKAGE...: unpacks the packages, and the libraries they need that this
# machine lacks. With package lists of its own it needs no root and changes nothing outside FOLDER.
fetch_debs() {
  local folder=$1 work=$1/apt deb packages
  shift
  local options=(-o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work/cache"
    -o "APT::Sandbox::User=$(id -un)")
  mkdir -p "$work/lists/partial" "$work/cache"
  apt-get "${options[@]}" -qq update || return

  mapfile -t packages < <(
    apt-cache "${options[@]}" depends --recurse --important "$@" | grep '^lib' | sort -u |
      while read -r library; do
        # The compiler's own libraries must lie beside it, even if the system has them too.
        [[ $library != libstd-rust* ]] && is_installed_deb "$library" || echo "$library"
      done
  )
  (cd "$work" && apt-get "${options[@]}" -qq download "$@" "${packages[@]}") || return
  for deb in "$work"/*.deb; do
    dpkg -x "$deb" "$folder" || return
  done
  rm -rf "$work"
}

is_installed_deb() {
  [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$1" 2>/dev/null) == installed* ]]
}

# wrap_unpacked FOLDER PROGRAM [SHELL_WORDS]: writes FOLDER/PROGRAM, which runs the unpacked program
# with the unpacked libraries. The words come before its arguments; in them $here is FOLDER.
wrap_unpacked() {
  cat >"$1/$2" <<WRAPPER
#!/bin/sh
here=\$(dirname "\$0")
for libraries in "\$here"/lib/*-linux-gnu* "\$here"/usr/lib/*-linux-gnu*; do
  export LD_LIBRARY_PATH="\$libraries\${LD_LIBRARY_PATH:+:\$LD_LIBRARY_PATH}"
done
exec "\$here/usr/bin/$2" ${3:-} "\$@"
WRAPPER
  chmod +x "$1/$2"
}
