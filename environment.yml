# From a clone: conda env create -f environment.yml && conda activate trilevel && jupyter lab
name: trilevel
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - cartopy
  - charset-normalizer
  - filelock
  - jupyterlab
  - matplotlib-base
  - netcdf4
  - numpy
  - openpyxl
  - pandas
  - scipy
  - xarray
  - xlsxwriter
  - pip
  - pip:
      # This brings linopy, gurobipy and the open solvers, PyPSA, Dask and the book's tools.
      - --editable .[all]
