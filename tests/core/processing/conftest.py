import itertools

import pytest

from halobpm.processing import ProcessingSettings, process
from raw_spectra import write_set


@pytest.fixture
def processed(tmp_path):
    """Processes rows from `raw_spectra.spectra` in this process, with the given settings."""
    numbers = itertools.count()

    def run(rows, **settings):
        manifest = write_set(tmp_path / f"set{next(numbers)}", rows)
        return process(manifest, ProcessingSettings(**settings), workers=1)

    return run
