"""What several test files need."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
ENV_ID = "MovableAntennaEE-v0"


def shared_file(name):
    """A file that may not be redistributed, from the folder beside the checkout. Skips the test without it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not beside the checkout")
    return path
