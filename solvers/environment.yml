# IPOPT from conda-forge, for the default fit and for --solver ipopt. From the project's root:
#   conda env create -f solvers/environment.yml
#   conda activate dsg-pyomo
#   pip install .
name: dsg-pyomo
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15   # conda-forge has no casadi for a newer one
  - ipopt>=3.14
  - casadi>=3.7.2        # this build calls the ipopt above, whereas pip's brings its own
  - libblas=*=*openblas  # MUMPS is tuned and tested with this one
  - pip
variables:
  OMP_NUM_THREADS: "1"   # idle threads of that BLAS spin; dsg-pyomo's own threads are not affected
