# Upstream DOLFINx and all that the package needs, in the versions that CI and the Docker image use:
#   conda env create -f environment.yml && conda activate chemotaxis && pip install .
name: chemotaxis
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11.0
  - petsc=3.25.4=*real*
  - mpich=5.0.1
  - mpi4py=4.1.2
  - cffi=2.1.1
  - h5py=3.16.0
  - jinja2=3.1.6
  - matplotlib-base=3.11.2
  - meshio=5.3.5
  - numba=0.68.0
  - numpy=2.5.4
  - openpyxl=3.1.5
  - pillow=12.3.0
  - pyvista=0.49.0
  - scipy=1.18.1
  - threadpoolctl=3.7.0
  - tomli-w=1.2.0
  - tqdm=4.70.1
  - vtk-base=9.7.0
  - pip
  - setuptools=84.0.0
  - pip:  # conda-forge builds imagecodecs and DOLFINx against different versions of Blosc.
      - imagecodecs==2026.11.11
      - tifffile==2026.12.12
