"""What jobs would each import or build, done once in the process that they are forked from."""

import gc
from importlib import import_module

from gaborcl._config.schema import Experiment

for _module in (
    *("gaborcl._workflow.tables", "gaborcl._workflow.job", "gaborcl._experiment.observe"),
    *("snakemake.iocontainers", "threadpoolctl", "scipy.linalg", "camb"),
    *("gaborcl._figures.experiment", "matplotlib.backends.backend_agg"),
    "matplotlib.backends.backend_pdf",
):
    import_module(_module)
Experiment.model_rebuild()
gc.freeze()
