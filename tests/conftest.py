import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def one_blas_thread():
    """The tests run in parallel, a process to a core."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def public_data():
    """The folder of public Planck, WMAP and HEALPix files."""
    folder = os.environ.get("GABORCL_TEST_DATA")
    if not folder:
        pytest.skip("the public data files are absent; set GABORCL_TEST_DATA to their folder")
    # A mistyped folder must not pass as a run without the files.
    return Path(folder).resolve(strict=True)
