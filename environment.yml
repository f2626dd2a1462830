# For conda users: `conda env create`, from this folder. It installs the same pinned wheels as `make`.
name: mesolib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[dev]
