"""Runs every benchmark, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    scripts = sorted(Path(__file__).parent.glob("*.py"))
    runs = [
        subprocess.run([sys.executable, script], check=False)
        for script in scripts
        if script.name not in ("run_all.py", "timing.py")
    ]
    sys.exit(max(run.returncode for run in runs))
