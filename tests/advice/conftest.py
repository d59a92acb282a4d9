"""These tests write their specs with the helpers of the reader's tests."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "core" / "spec"))
