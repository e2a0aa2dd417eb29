# The dependencies from conda-forge. Afterwards, in the clone: pip install --no-deps .
name: gmsfem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - slepc4py
  - mpich
  - mpi4py>=4.1
  - c-compiler
  - cffi>=1.17
  - h5py>=3.11
  - matplotlib-base>=3.8.4
  - meshio>=5.3.5
  - numpy>=2.0.1
  - pillow>=10.3
  - psutil>=5.9.4
  - python-gmsh>=4.13
  - pyvista>=0.48
  - scipy>=1.15
  - shapely>=2.1
  - threadpoolctl>=3.5
  - tifffile>=2026.3.3
  - pip
  # Conda-forge's builds of these need another Blosc than DOLFINx, and NumPy 1.
  - pip:
      - imagecodecs>=2026.3.6
      - pynrrd>=1.1
