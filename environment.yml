# conda env create && conda activate neumann && make paper
name: neumann
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      # The same pins as .venv, so that both give the same numbers.
      - -r requirements.txt
      - -e .
