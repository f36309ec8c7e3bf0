"""Runs the code of a page of the manual, as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def script(page: Path, *, slow: bool = False) -> str:
    """Return a page's files, commands and Python, in order, as one program.

    Commands are marked `sh`. Slow ones are marked `shell`, and the tests leave them out.
    """
    steps = ["import pathlib, subprocess"]
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        named = re.match(r"# (\S+\.(?:toml|csv))\n", code)
        if language in ("toml", "csv") and named:
            steps.append(f"pathlib.Path({named[1]!r}).write_text({code!r}, encoding='utf-8')")
        elif language == "sh" or (slow and language == "shell" and code.startswith("bayesinsp")):
            steps.append(f"subprocess.run(['bash', '-ec', {code!r}], check=True)")
        elif language == "python":
            steps.append(code)
    return "\n".join(steps) if len(steps) > 1 else ""


def run(program: str, folder: Path) -> str:
    """Run a program in a folder, with this Python's commands at hand; return what it printed."""
    (folder / "page.py").write_text(program, encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stderr[-3000:])
    return done.stdout
