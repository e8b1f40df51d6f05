"""Real SIP servers on loopback, for the demo, the live tests and the benchmarks."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# Another build can be put to the same tests.
DIST = Path(os.environ.get("RPH_TEST_DIST", ROOT / "dist"))
LOOPBACK = "127.0.0.1"
