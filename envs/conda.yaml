# For conda users. From the checkout:
#   conda env create -f envs/conda.yaml && conda activate gaborcl && pip install --no-deps -e .
name: gaborcl
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
