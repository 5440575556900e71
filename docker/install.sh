#!/usr/bin/env bash
# Installs abyssfem, and Firedrake if it is missing, on Debian 12 or a system like it.
#
#   install.sh firedrake    only build Firedrake
#   install.sh [VENV]       also make VENV (default .venv) with this checkout in it
#
# PYTHON            the interpreter to use (default python3); if it has Firedrake, nothing is built
# ABYSSFEM_CACHE    where Firedrake is built (default ~/.cache/abyssfem)
# ABYSSFEM_EXTRAS   the optional dependencies to install (default dev)
set -Eeuo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
root=$(dirname "$here")
pins=$here/firedrake-pins.txt
python=${PYTHON:-python3}
cache=${ABYSSFEM_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/abyssfem}
prefix=$cache/firedrake-$({ grep -v '^#' "$pins"; uname -m; } | sha256sum | cut -c1-12)
lib=/usr/lib/$(uname -m)-linux-gnu
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMP_NUM_THREADS=1

packages=(
  python3 python3-venv python3-dev ca-certificates build-essential gfortran pkg-config cmake ninja-build
  zlib1g-dev libopenmpi-dev openmpi-bin libopenblas-dev libhdf5-openmpi-dev libhwloc-dev
  libmumps-dev libscalapack-openmpi-dev libptscotch-dev libmetis-dev
  libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2
)
# Each stage, with its minutes on two cores.
stages=(tools:1 petsc:5 petsc4py:3 h5py:2 firedrake:4)

say() { echo "[abyssfem $(date +%T)] $*"; }
die() { say "$*" >&2; exit 1; }

system_packages() {
  local missing=() name sudo=()
  if ! command -v dpkg-query >/dev/null; then
    say "This is not Debian, so these packages are taken to be present: ${packages[*]}"
    return
  fi
  for name in "${packages[@]}"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$name" 2>/dev/null) == installed* ]] || missing+=("$name")
  done
  ((${#missing[@]})) || return 0
  if ((EUID != 0)); then
    command -v sudo >/dev/null && sudo -v ||
      die "System packages are missing. Ask an administrator to run: apt-get install ${missing[*]}"
    sudo=(sudo)
  fi
  say "Installing ${#missing[@]} system packages (about 2 minutes)"
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Compiled wheels hold absolute paths, so one cached from another folder would not load.
build() { pip install --no-cache-dir --no-build-isolation -c "$pins" "$@"; }

stage_tools() {
  "$python" -m venv --clear "$prefix"
  pip install --upgrade pip setuptools wheel numpy cython pybind11 pkgconfig patchelf
}

stage_petsc() {
  local options=(
    --with-fortran-bindings=0 --with-x=0 --with-debugging=0 --with-strict-petscerrorcode
    --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2 --with-zlib --with-metis
    --with-hdf5-include=/usr/include/hdf5/openmpi
    "--with-hdf5-lib=[$lib/hdf5/openmpi/libhdf5_hl.so,$lib/hdf5/openmpi/libhdf5.so]"
    --with-scalapack-lib=-lscalapack-openmpi
    --with-mumps-include=/usr/include
    "--with-mumps-lib=[-ldmumps,-lsmumps,-lcmumps,-lzmumps,-lmumps_common,-lpord]"
    --with-ptscotch-include=/usr/include/scotch
    "--with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lscotch]"
  )
  PETSC_CONFIGURE_OPTIONS="${options[*]}" build --no-deps petsc
}

# The bindings are huge generated files, which take twice as long at the default -O3 -g.
stage_petsc4py() {
  pip install mpi4py
  CFLAGS="-O1 -g0" build --no-deps petsc4py
}

stage_h5py() {
  CFLAGS="-O1 -g0" HDF5_MPI=ON CC=mpicc HDF5_PKGCONFIG_NAME=hdf5-openmpi build --no-binary h5py h5py
}

stage_firedrake() {
  pip install -c "$pins" scikit-build-core rtree petsctools firedrake-rtree islpy loopy
  build libsupermesh
  CFLAGS="-O2 -g0" CC=mpicc CXX=mpicxx build firedrake
}

build_firedrake() (
  system_packages
  mkdir -p "$prefix.log"
  exec 9>"$prefix.log/lock"
  flock -n 9 || { say "Waiting for another build in $prefix"; flock 9; }
  [[ -x $prefix/bin/python ]] || rm -f "$prefix.log"/*.done
  # Another PETSc on this machine must not leak into the build.
  unset PETSC_DIR PETSC_ARCH
  local todo=() left=0 stage name
  for stage in "${stages[@]}"; do
    [[ -e $prefix.log/${stage%:*}.done ]] || { todo+=("$stage"); left=$((left + ${stage#*:})); }
  done
  for stage in "${todo[@]}"; do
    name=${stage%:*}
    say "Building $name in $prefix (about $left minutes left)"
    trap 'tail -n 20 "$prefix.log/$name.txt" >&3
          say "Building $name failed; see $prefix.log/$name.txt. Run again to resume." >&3' ERR
    { PATH=$prefix/bin:$PATH "stage_$name" >"$prefix.log/$name.txt" 2>&1; } 3>&2
    trap - ERR
    touch "$prefix.log/$name.done"
    left=$((left - ${stage#*:}))
  done
)

# The checkout gets a small environment of its own that sees Firedrake's, so that
# several checkouts share one build and a user's own Firedrake is never altered.
install_checkout() {
  local venv=$1 extras=${ABYSSFEM_EXTRAS:-dev} stamp
  stamp=$({ echo "$python $root $extras"; cat "$root/pyproject.toml"; } | sha256sum)
  [[ $(cat "$venv/.installed" 2>/dev/null) == "$stamp" ]] && return
  say "Installing abyssfem and its Python packages in $venv (about 1 minute)"
  if ! belongs_to "$venv"; then
    "$python" -m venv "$venv"
    "$python" -c 'import site; print("import site;", *(f"site.addsitedir({p!r});" for p in site.getsitepackages()))' \
      >"$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/firedrake.pth"
    echo "$chosen" >"$venv/.chosen"
  fi
  "$venv/bin/python" -m pip install --quiet --editable "$root[$extras]"
  echo "$stamp" >"$venv/.installed"
}

has_firedrake() {
  "$1" -c 'import importlib.util as u, sys; sys.exit(u.find_spec("firedrake") is None)' 2>/dev/null
}

belongs_to() { [[ $("$python" -c 'import sys; print(sys.prefix)' 2>/dev/null) -ef $1 ]]; }

target=${1:-$root/.venv}
# An activated VENV only borrows its Firedrake, so go back to the interpreter that was chosen for it.
if [[ -e $target/.chosen ]] && belongs_to "$target"; then
  python=$(<"$target/.chosen")
fi
if has_firedrake "$python"; then
  python=$("$python" -c 'import sys; print(sys.executable)')
  chosen=$python
  say "Using the Firedrake of $python"
else
  build_firedrake
  chosen=$(command -v "$python")
  python=$prefix/bin/python
fi
[[ $target == firedrake ]] || install_checkout "$target"
