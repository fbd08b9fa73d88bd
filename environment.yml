# The FEniCS project's DOLFINx from conda-forge, with all that bsrcontrol imports but DAQP,
# which pip adds with bsrcontrol itself.
name: bsrcontrol
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - mpich
  - libblas=*=*openblas # BLIS, which may be chosen otherwise, is slow on processors newer than itself
  - python-gmsh
  - h5py
  - matplotlib-base
  - meshio>=5.3.5
  - numba>=0.62,<0.69
  - openpyxl
  - pillow
  - pint
  - pip
  - python-dateutil
  - scipy
  - threadpoolctl
