"""Draw the pictures of the README and the tutorial, by running those pages' own code."""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```python(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def draw(page: str, picture: str, size: tuple[float, float]) -> None:
    names = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.path.insert(0, folder)
        for title, code in BLOCK.findall((ROOT / page).read_text("utf-8")):
            if title:
                Path(title).write_text(code, "utf-8")
            else:
                exec(code, names)
    plt.gcf().set_size_inches(size)
    plt.savefig(ROOT / "docs" / picture, dpi=110, bbox_inches="tight")
    plt.close("all")


if __name__ == "__main__":
    draw("README.md", "readme.png", (6.5, 2.8))
    draw("docs/tutorial.md", "measles.png", (9, 3))
