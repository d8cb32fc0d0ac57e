"""Draws the pictures that gallery.md shows. A picture's alternative text names its model."""

import re
from pathlib import Path

from PIL import Image

import nscolang

DOCS = Path(__file__).parent

if __name__ == "__main__":
    page = (DOCS / "gallery.md").read_text("utf-8")
    for model, picture in re.findall(r"^!\[(.*)\]\((.*)\)$", page, re.M):
        path = DOCS / picture
        nscolang.load(DOCS.parent / "models" / f"{model}.nsco").solve().plot(path)
        # A palette keeps the repository small.
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)
