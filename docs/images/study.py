"""Draws the README's picture from its first example: python docs/images/study.py

It needs chromium and pdftoppm.
"""

import contextlib
import os
import re
import subprocess
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

HERE = Path(__file__).resolve().parent
PAGES = ("Summary", "Figure 1.", "Figure 2.")
example = re.search(r"```python\n(.*?)```", (HERE.parents[1] / "README.md").read_text("utf-8"), re.DOTALL)[1]

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    exec(example)
    flags = ["headless", "disable-gpu", "no-first-run", "disable-background-networking", "disable-sync"]
    flags += ["disable-quic", "disable-component-update", *["no-sandbox"] * (os.geteuid() == 0)]
    flags += [f"user-data-dir={folder}/profile", "no-pdf-header-footer", "print-to-pdf=study.pdf"]
    subprocess.run(
        ["chromium", *(f"--{f}" for f in flags), Path("study.html").resolve().as_uri()], check=True
    )
    texts = subprocess.check_output(["pdftotext", "study.pdf", "-"], text=True).split("\f")
    pages = []
    for words in PAGES:
        number = str(next(k for k, text in enumerate(texts, 1) if words in text))
        subprocess.run(
            ["pdftoppm", "-r", "80", "-png", "-singlefile", "-f", number, "study.pdf", "p"], check=True
        )
        pages.append(ImageOps.expand(Image.open("p.png").convert("RGB"), 1, "#BBBBBB"))

width, height = pages[0].size
picture = Image.new("RGB", (len(pages) * (width + 12) - 12, height), "white")
for place, page in enumerate(pages):
    picture.paste(page, (place * (width + 12), 0))
picture.quantize(128).save(HERE / "study.png", optimize=True)
