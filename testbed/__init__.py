"""Real SIP servers on loopback, for the demo, the live tests and the benchmarks."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DIST = ROOT / "dist"
LOOPBACK = "127.0.0.1"
