# shellcheck shell=bash disable=SC2034
# What all the scripts share. They keep to Bash 3.2, which is what macOS has.

root=$(CDPATH='' cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
venv=$root/.venv
numpy2_venv=$venv/numpy2

say() { echo "lambdaci: $*" >&2; }
die() { say "$@" && exit 1; }
have() { command -v "$1" >/dev/null; }

activate() { export VIRTUAL_ENV=$1 PATH=$1/bin:$PATH; }

# Install those of the named system packages that are missing. Fails without apt or root's rights.
apt_install() {
  have apt-get || return
  local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
  for package; do
    [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
      missing+=("$package")
  done
  [[ ${#missing[@]} -gt 0 ]] || return 0
  if [[ $EUID -ne 0 ]]; then
    have sudo || return
    apt=(sudo "${apt[@]}")
  fi
  say "installing system packages: ${missing[*]}"
  "${apt[@]}" update || true # one broken source need not stop the others
  "${apt[@]}" -o DPkg::Lock::Timeout=600 install --no-install-recommends --no-remove \
    "${missing[@]}" >/dev/null
}

require_compiler() {
  [[ -n ${CXX:-} ]] || have c++ || have g++ || have clang++ || apt_install g++ ||
    die "a C++ compiler is needed. Install g++ (on macOS: xcode-select --install), and try again."
}
