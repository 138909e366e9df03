"""The programs that turn a report into pages."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def _chromium(page, *options):
    off = [f"--disable-{part}" for part in "gpu quic background-networking component-update sync".split()]
    root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags = ["--headless", "--no-first-run", *off, *root, f"--user-data-dir={page.parent / 'profile'}"]
    command = ["chromium", *flags, *options, page.as_uri()]
    return subprocess.run(command, check=True, capture_output=True, timeout=300, text=True).stdout


def printed(page):
    _chromium(page, "--no-pdf-header-footer", f"--print-to-pdf={page.with_suffix('.pdf')}")
    return page.with_suffix(".pdf")


def measured(frames, function, folder):
    """Return what a JavaScript function makes of each ``(page, width)``, laid out at that width."""
    tags = "".join(
        f'<iframe width="{w}" height="20000" srcdoc="{html.escape(page)}"></iframe>' for page, w in frames
    )
    results = f"[...document.querySelectorAll('iframe')].map(frame => frame.contentDocument).map({function})"
    script = f"<script>onload = () => document.body.textContent = JSON.stringify({results})</script>"
    (folder / "frames.html").write_text(f'<meta charset="utf-8">{tags}{script}', "utf-8")
    return json.loads(
        html.unescape(re.search("<body>(.*)</body>", _chromium(folder / "frames.html", "--dump-dom"))[1])
    )


def compiled(source):
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", source.name]
    done = subprocess.run(command, cwd=source.parent, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    return source.with_suffix(".pdf")


def pdf_text(path, *options):
    return subprocess.check_output(["pdftotext", *options, path, "-"], text=True)
