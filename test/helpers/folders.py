"""Where tests and benchmarks find their files."""

import os
from pathlib import Path

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "test" / "samples"
RECORDINGS = ROOT / os.environ.get("ATTITUDE_DATA", "data")  # docs/recordings.md
