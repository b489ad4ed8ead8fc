"""Reference data that is not distributed. The tests that read it skip without it."""

from pathlib import Path

import pytest

DATA = Path(__file__).parents[3] / "shared" / "data"
GOLDEN, PGM_FILE = DATA / "golden.npz", DATA / "pgm_reference.mat"
FACTORY = DATA / "factory" / "factory.mat"

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the reference data is not in ../shared")
