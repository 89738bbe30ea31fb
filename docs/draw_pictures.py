"""Runs the tutorials' code, and keeps the pictures that it saves: `make pictures`."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_page(page: Path) -> dict[str, object]:
    """Its Python blocks in order, in the working folder. Returns the names that they define."""
    namespace: dict[str, object] = {}
    for block in BLOCK.findall(page.read_text(encoding="utf-8")):
        exec(compile(block, page.name, "exec"), namespace)
    return namespace


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for tutorial in sorted(DOCS.glob("tutorial-*.md")):
            run_page(tutorial)
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "pictures")
