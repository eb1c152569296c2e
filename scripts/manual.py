"""Run the examples on pages of the manual, and renew their figures.

Usage: python -m scripts.manual tutorial.md ...
"""

import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
# Each page's image, and the file that its examples make for it.
FIGURES = {
    "tutorial.md": ("one_core.png", "history/figures/Heron_Lake.char.png"),
    "regime.md": ("regime.png", "plover/figures/Plover.regime.png"),
    "region.md": ("region.png", "curve/figures/composite.png"),
    "archive.md": ("archive.png", "all/figures/fri_by_lake.png"),
    "emulation.md": ("emulation.png", "emulation.png"),
}


def blocks(page, languages="sh|python"):
    return re.findall(rf"```({languages})\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run_examples(page, folder, jaxchar=None):
    """In the order of the page. Each run of Python blocks is one program.

    A command must end as its comment says, or else with exit code 0. `jaxchar` may stand in for
    that command.
    """
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    for language, group in itertools.groupby(blocks(page), lambda block: block[0]):
        code = "".join(text for _, text in group)
        if language == "python":
            subprocess.run([sys.executable, "-c", code], check=True, **options)
            continue
        for line in code.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            if program == "jaxchar" and jaxchar:
                done = jaxchar(*arguments, cwd=folder)
            else:
                start = {"jaxchar": ["-m", "jaxchar"], "python": []}[program]
                command = [sys.executable, *start, *arguments]
                done = subprocess.run(command, capture_output=True, text=True, **options)
            if done.returncode != sum(map(int, re.findall(r"#.*exit code (\d)", line))):
                raise RuntimeError(f"{line} ended with {done.returncode}: {done.stderr}")
    return Path(folder, FIGURES[page.name][1]) if page.name in FIGURES else None


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            if figure := run_examples(DOCS / name, scratch):
                shutil.copyfile(figure, DOCS / "images" / FIGURES[name][0])
