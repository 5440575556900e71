# All that Firedrake needs, ready built, for a machine without root. `make env` adds Firedrake and abyssfem.
# PETSc's version must be that of firedrake-pins.txt. A change here starts a new build.
name: abyssfem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - petsc=3.26.0=real*
  - petsc4py=3.26.0
  - openmpi
  - mpi4py
  - c-compiler
  - cxx-compiler
  - fortran-compiler
  - cmake
  - ninja
  - pkg-config
  - python-gmsh
  - occt=*=novtk* # Gmsh would otherwise bring VTK and Qt.
