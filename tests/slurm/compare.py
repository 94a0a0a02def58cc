"""Checks that the results folders named on the command line hold the same estimates."""

import sys

import numpy as np

first, *others = (np.load(f"{folder}/small/estimates.npz") for folder in sys.argv[1:])
for other, name in zip(others, sys.argv[2:], strict=True):
    worst = np.max(np.abs(other["values"] - first["values"]) / first["errors"])
    print(f"{name} differs from {sys.argv[1]} by at most {worst:.1e} σ.")
    assert worst < 1e-6
