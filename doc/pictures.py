"""Draw the pictures of the manual and the demo into doc/images: ``python doc/pictures.py [PAGE ...]``."""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

from hgmatch._cli import main

DOC = Path(__file__).resolve().parent
PAGES = "registration", "sky", "recipes", "plotting", "tracking", "collections", "mosaics"
EXAMPLE_AND_PICTURE = re.compile(r"^```python\n(.*?)^```(?:\s*!\[[^]]*\]\((.*?)\))?", re.MULTILINE | re.DOTALL)


def shrink(path):
    """A palette of 256 colours makes the file several times smaller."""
    with Image.open(path) as picture:
        picture.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(path, optimize=True)


def draw_page(page):
    """Run every example, and save the figure of each that a picture follows."""
    namespace = {}
    for example, name in EXAMPLE_AND_PICTURE.findall((DOC / f"{page}.md").read_text("utf-8")):
        exec(example, namespace)
        if name:
            plt.savefig(DOC / name, dpi=90, bbox_inches="tight")
            shrink(DOC / name)
            plt.close("all")


def draw_demo():
    if main(["demo", "-o", str(DOC / "images" / "demo.png")]):
        raise SystemExit("The demo failed.")
    shrink(DOC / "images" / "demo.png")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for name in sys.argv[1:] or [*PAGES, "demo"]:
        draw_demo() if name == "demo" else draw_page(name)
