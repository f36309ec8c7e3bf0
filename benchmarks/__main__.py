"""Run every benchmark that needs no outside data, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

SKIPPED = {"__init__", "__main__", "backtest", "common", "coverage"}

names = sys.argv[1:] or sorted({p.stem for p in Path(__file__).parent.glob("*.py")} - SKIPPED)
failed = []
for name in names:
    print(f"\n== python -m benchmarks.{name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        failed.append(name)
sys.exit(f"These benchmarks failed: {', '.join(failed)}" if failed else 0)
