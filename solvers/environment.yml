# For --solver ipopt. From the project's root:
#   conda env create -f solvers/environment.yml
#   conda run -n dsg-pyomo pip install .
name: dsg-pyomo
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - ipopt>=3.14
  - pip
