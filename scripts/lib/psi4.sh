# shellcheck shell=bash disable=SC2154
# The routes to a Psi4. One that succeeds leaves its `psi4` command in $psi4_script, and the Python
# that it was built for in $psi4_python.

# Without OpenBLAS, apt would pick the far slower reference BLAS.
debian_packages=(psi4 python3-venv libopenblas0)

find_psi4() {
  psi4_on_path || psi4_from_conda || psi4_from_apt || psi4_from_debian12 ||
    die "found no way to get Psi4. Install it (conda install -c conda-forge psi4) and put psi4 on" \
      "PATH, or install conda, mamba or pixi. Then try again."
}

psi4_on_path() {
  local script folder
  script=$(command -v psi4) || return
  script=$(readlink -f "$script")
  if [[ $script == /usr/bin/psi4 ]] && have apt-get; then
    apt_install "${debian_packages[@]}" || say "could not install all of: ${debian_packages[*]}"
  fi
  folder=$("$script" --psiapi-path | exported PATH) || say "$script does not name its Python"
  [[ -n $folder ]] || return
  accept "$folder/python3" "$script"
}

psi4_from_conda() {
  local tool prefix=$venv/conda
  # Numba is listed so that the solver picks a NumPy that suits it too.
  local packages=(psi4 "python>=3.10" "numba>=0.60")
  tool=$(type -P mamba micromamba conda "${CONDA_EXE:-conda}" pixi | head -n 1) || true
  [[ -n $tool ]] || return
  say "getting Psi4 from conda-forge with $tool"
  if [[ $tool == */pixi ]]; then
    "$tool" init --channel conda-forge "$prefix" || return
    "$tool" add --manifest-path "$prefix/pixi.toml" "${packages[@]}" || return
    prefix=$prefix/.pixi/envs/default
  else
    "$tool" create --yes --prefix "$prefix" --override-channels --channel conda-forge \
      "${packages[@]}" || return
  fi
  accept "$prefix/bin/python" "$prefix/bin/psi4"
}

psi4_from_apt() {
  [[ $(debian_version) -lt 13 ]] || return
  apt_install "${debian_packages[@]}" && accept /usr/bin/python3 /usr/bin/psi4
}

# For Debian 13, which has no psi4 package, and for Debian 12 without root's rights.
psi4_from_debian12() {
  local prefix=$venv/debian12
  [[ $(debian_version) -ge 12 ]] || return
  apt_install ca-certificates || say "could not install ca-certificates, which pip may need"
  "$root/scripts/lib/unpack-debian12" "$prefix" "${debian_packages[@]}" &&
    accept "$prefix/usr/bin/python3" "$prefix/usr/bin/psi4"
}

# 0 on any other system.
debian_version() {
  local version
  version=$(grep -osE '^[0-9]+' /etc/debian_version) || true
  echo "${version:-0}"
}

# accept PYTHON SCRIPT: take this Psi4 if it works.
accept() {
  psi4_python=$1 psi4_script=$2
  psi4_import_paths >/dev/null && return
  say "cannot use $psi4_script"
  return 1
}

# The folders that a virtual environment needs on its path to import this Psi4. NumPy's is among
# them because Psi4's Python may itself be a virtual environment, whose packages are not inherited.
psi4_import_paths() {
  local folder
  folder=$("$psi4_python" "$psi4_script" --psiapi-path | exported PYTHONPATH) || return
  (cd "$venv" && "$psi4_python" - "$folder") <<'PYTHON'
import sys
if sys.version_info < (3, 10):
    sys.exit("Python 3.10 or later is needed, but this Psi4 runs on " + sys.version.split()[0])
sys.path.insert(0, sys.argv[1])
import os, ensurepip, numpy, psi4
for package in numpy, psi4:
    print(os.path.dirname(package.__path__[0]))
PYTHON
}

# The first folder that the output of `psi4 --psiapi-path` adds to the named variable.
exported() { sed -n "s/^export $1=\([^:]*\):.*/\1/p" | sed -n 1p; }
