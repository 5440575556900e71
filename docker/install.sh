#!/usr/bin/env bash
# Installs abyssfem, and Firedrake if it is missing: with conda on any Linux, or with apt on Debian.
#
#   install.sh firedrake    only build Firedrake
#   install.sh [VENV]       also make VENV (default .venv) with this checkout in it
#
# PYTHON            the interpreter to use (default python3); if it has Firedrake, nothing is built
# ABYSSFEM_BUILD    conda or apt: where PETSc's libraries come from (choose_build gives the default)
# ABYSSFEM_CACHE    where Firedrake is built (default ~/.cache/abyssfem)
# ABYSSFEM_EXTRAS   the optional dependencies to install (default dev)
set -Eeuo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
root=$(dirname "$here")
pins=$here/firedrake-pins.txt
python=${PYTHON:-python3}
cache=${ABYSSFEM_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/abyssfem}
conda=$(type -P micromamba "${MAMBA_EXE:-}" mamba conda "${CONDA_EXE:-}" | head -n 1) || true
lib=/usr/lib/$(uname -m)-linux-gnu
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMP_NUM_THREADS=1

# Gmsh has no wheel for Linux on arm64, and its other wheels need these libraries even with no display.
if [[ $(uname -m) == aarch64 ]]; then
  for_gmsh=(python3-gmsh)
else
  for_gmsh=(libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2)
fi
packages=(
  python3 python3-venv python3-dev ca-certificates build-essential gfortran pkg-config cmake ninja-build
  zlib1g-dev libopenmpi-dev openmpi-bin libopenblas-dev libhdf5-openmpi-dev libhwloc-dev
  libmumps-dev libscalapack-openmpi-dev libptscotch-dev libmetis-dev "${for_gmsh[@]}"
)
get_conda="Install micromamba, mamba or conda, which need no root, and run 'make env ABYSSFEM_BUILD=conda'."

say() { echo "[abyssfem $(date +%T)] $*"; }
die() { say "$*" >&2; exit 1; }

# What a build is tied to. An environment gives the same answer as the interpreter that made it.
identity() { "$1" -c 'import os, sys; print(os.path.realpath(sys.executable), sys.version_info[:2])' 2>/dev/null; }
purelib() { "$1/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }
has_module() { "$1" -c "import importlib.util as u, sys; sys.exit(u.find_spec('$2') is None)" 2>/dev/null; }
belongs_to() { [[ $("$python" -c 'import sys; print(sys.prefix)' 2>/dev/null) -ef $1 ]]; }
is_recent() { "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

check_python() {
  is_recent || die "abyssfem needs Python 3.11 or later, but $python is $("$python" -V 2>/dev/null || echo missing)." \
    "Set PYTHON to a newer one, or let conda bring its own. $get_conda"
}

# The folder of a build, named after all that would spoil it by changing.
folder() { echo "$cache/firedrake-$({ grep -v '^#' "$pins"; uname -m; cat; } | sha256sum | cut -c1-12)"; }
is_built() { [[ -x $1/bin/python && -e $1.log/firedrake.done ]]; }
conda_folder() { grep -v '^#' "$here/environment.yml" | folder; }

apt_folder() {
  # A build whose name leaves out the interpreter will do, if this one made it.
  local plain
  plain=$(folder </dev/null)
  if is_built "$plain" && [[ $(identity "$plain/bin/python") == "$(identity "$python")" ]]; then
    echo "$plain"
  else
    identity "$python" | folder
  fi
}

choose_build() {
  if [[ ${ABYSSFEM_BUILD:-} ]]; then echo "$ABYSSFEM_BUILD"
  elif [[ ${PYTHON:-} ]] || { is_recent && is_built "$(apt_folder)"; }; then echo apt
  elif [[ $conda ]] || ! command -v apt-get >/dev/null; then echo conda
  else echo apt
  fi
}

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
      die "System packages are missing. $get_conda Or ask an administrator to run: apt-get install ${missing[*]}"
    sudo=(sudo)
  fi
  say "Installing ${#missing[@]} system packages (about 2 minutes)"
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Compiled wheels hold absolute paths, so one cached from another folder would not load.
build() { pip install --no-cache-dir --no-build-isolation -c "$pins" "$@"; }

stage_conda() {
  rm -rf "$prefix"
  CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true "$conda" env create --prefix "$prefix" --file "$here/environment.yml"
  mkdir "$prefix/mpi"
  ln -s "$prefix"/bin/{mpicc,mpicxx,mpiexec,mpirun} "$prefix/mpi"
  # Python runs this at each start, so nothing need be activated.
  echo "import abyssfem_conda" >"$(purelib "$prefix")/abyssfem_conda.pth"
  cat >"$(purelib "$prefix")/abyssfem_conda.py" <<SETTINGS
import os

others = [part for part in os.environ.get("PATH", "").split(os.pathsep) if part != "$prefix/mpi"]
os.environ["PATH"] = os.pathsep.join(["$prefix/mpi", *others])
os.environ.update(PETSC_DIR="$prefix", PETSC_ARCH="")
# PyOP2 knows how to use the compiler only if it is called gcc.
os.environ.update(OMPI_CC="$prefix/bin/gcc", OMPI_CXX="$prefix/bin/g++")
SETTINGS
  pip install --upgrade setuptools wheel cython pybind11 pkgconfig
}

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
  CFLAGS="-O1 -g0" HDF5_MPI=ON CC=mpicc build --no-binary h5py h5py
}

stage_firedrake() {
  pip install -c "$pins" scikit-build-core rtree petsctools firedrake-rtree islpy loopy
  build libsupermesh
  CFLAGS="-O2 -g0" CC=mpicc CXX=mpicxx build firedrake
}

# Each argument is a stage, with its minutes on two cores.
build_firedrake() (
  mkdir -p "$prefix.log"
  exec 9>"$prefix.log/lock"
  flock -n 9 || { say "Waiting for another build in $prefix"; flock 9; }
  [[ -x $prefix/bin/python ]] || rm -f "$prefix.log"/*.done
  # Another PETSc on this machine, or the user's own packages, must not leak into the build.
  unset PETSC_DIR PETSC_ARCH PYTHONPATH
  export PYTHONNOUSERSITE=1
  local todo=() left=0 stage name
  for stage in "$@"; do
    [[ -e $prefix.log/${stage%:*}.done ]] || { todo+=("$stage"); left=$((left + ${stage#*:})); }
  done
  # Before bash 4.4, which old clusters have, an empty array counts as unset.
  for stage in ${todo[@]+"${todo[@]}"}; do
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
  local venv=$1 extras=${ABYSSFEM_EXTRAS:-dev} stamp fresh=
  stamp=$({ echo "$python $root $extras"; cat "$root/pyproject.toml"; } | sha256sum)
  [[ $(cat "$venv/.installed" 2>/dev/null) == "$stamp" ]] && return
  say "Installing abyssfem and its Python packages in $venv (about 1 minute)"
  if ! belongs_to "$venv"; then
    # Packages that were installed for another interpreter would not load.
    [[ ! -e $venv/.chosen || $(identity "$venv/bin/python") == "$(identity "$python")" ]] || fresh=--clear
    "$python" -m venv $fresh "$venv"
    "$python" -c 'import site; print("import site;", *(f"site.addsitedir({p!r});" for p in site.getsitepackages()))' \
      >"$(purelib "$venv")/firedrake.pth"
    [[ $way != conda ]] || ln -sf "$prefix"/mpi/{mpiexec,mpirun} "$venv/bin"
    echo "$chosen" >"$venv/.chosen"
  fi
  "$venv/bin/python" -m pip install --quiet --editable "$root[$extras]"
  echo "$stamp" >"$venv/.installed"
}

check_gmsh() {
  local venv=$1 debian=/usr/lib/python3/dist-packages/gmsh.py error
  if [[ $(uname -m) == aarch64 && -e $debian ]] && ! has_module "$venv/bin/python" gmsh; then
    ln -sf "$debian" "$(purelib "$venv")"
  fi
  error=$("$venv/bin/python" -c 'import gmsh; gmsh.initialize()' 2>&1) ||
    say "Gmsh, which meshes basins, does not start (${error##*$'\n'})." \
      "Run 'apt-get install ${for_gmsh[*]}', and then this again." >&2
}

target=${1:-$root/.venv}
# An activated VENV only borrows its Firedrake, so go back to the interpreter that was chosen for it.
if [[ -e $target/.chosen ]] && belongs_to "$target"; then
  python=$(<"$target/.chosen")
fi
way=own
has_module "$python" firedrake || way=$(choose_build)
case $way in
  own)
    check_python
    python=$("$python" -c 'import sys; print(sys.executable)')
    say "Using the Firedrake of $python"
    ;;
  apt)
    # A bare system gets its python3 among the packages.
    [[ $python == python3 && ! $(command -v python3) ]] || check_python
    system_packages
    check_python
    prefix=$(apt_folder)
    HDF5_PKGCONFIG_NAME=hdf5-openmpi build_firedrake tools:1 petsc:5 petsc4py:3 h5py:2 firedrake:4
    ;;
  conda)
    prefix=$(conda_folder)
    [[ $conda ]] || is_built "$prefix" || die "There is neither Firedrake nor conda here. $get_conda"
    # The C files that come with Firedrake do not fit conda's petsc4py.
    HDF5_DIR=$prefix CYTHON_FORCE_REGEN=1 build_firedrake conda:2 h5py:2 firedrake:3
    ;;
  *) die "ABYSSFEM_BUILD is $way. Set it to conda or apt, or leave it out." ;;
esac
chosen=$(command -v "$python" || true)
[[ $way == own ]] || python=$prefix/bin/python
if [[ $target != firedrake ]]; then
  install_checkout "$target"
  check_gmsh "$target"
fi
