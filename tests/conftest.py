"""What holds for every test: one BLAS thread, and the mark `slow` on all that need a browser."""

import os
from pathlib import Path

import pytest

# The tests run side by side, one on each core. This must come before NumPy is imported.
os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")


def pytest_itemcollected(item):
    if Path(__file__).with_name("browser") in item.path.parents:
        item.add_marker(pytest.mark.slow)
