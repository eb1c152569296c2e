"""Set up .venv with nothing but Python, then run the demo or the tests.

Usage: python3 scripts/run.py demo|test [arguments]
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TASKS = {"demo": (".", ["jaxchar", "demo"]), "test": (".[test]", ["pytest"])}


def main(task="", *arguments):
    if task not in TASKS or sys.version_info < (3, 11):
        sys.exit(f"{__doc__}Needs Python 3.11 or later.")
    python = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(ROOT / ".venv", with_pip=True)
    requirement, module = TASKS[task]
    print("Installing into .venv ...", flush=True)
    for command in (
        ["pip", "install", "--quiet", "--editable", requirement],
        [*module, *arguments],
    ):
        if code := subprocess.call([python, "-m", *command], cwd=ROOT):
            sys.exit(code)


if __name__ == "__main__":
    main(*sys.argv[1:])
