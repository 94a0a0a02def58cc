"""What jobs would each import or build, done once in the process that they are forked from."""

import contextlib
import gc
from importlib import import_module

from gaborcl._config.experiment import Experiment
from gaborcl._workflow.engine import JOB_MODULE

for _module in (
    *("gaborcl._workflow.band_tables", "gaborcl._workflow.job", "gaborcl._experiment.observe"),
    *("threadpoolctl", "scipy.linalg", "camb"),
    *("gaborcl._figures.experiment", "matplotlib.backends.backend_agg"),
    "matplotlib.backends.backend_pdf",
):
    import_module(_module)
with contextlib.suppress(ImportError):
    import_module(JOB_MODULE)
Experiment.model_rebuild()
gc.freeze()
