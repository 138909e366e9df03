"""Every example of the README and the manual runs."""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[2]
FENCE = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if "```" in page.read_text("utf-8")
]


def commands(block):
    """Yield the arguments of each command, and the status that a comment such as `# exit 1` promises."""
    for line in re.findall(r"^\$ epicontrol (.*)", block.replace("\\\n", " "), re.MULTILINE):
        promised = re.search(r"#.*\b(?:exits?|status) (\d)", line)
        yield shlex.split(line, comments=True), int(promised[1]) if promised else 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, options, block in FENCE.findall(page.read_text("utf-8")):
        assert language in ("python", "console", "toml", "csv", "json", "text", "sh")
        if title := re.search(r'title="(.*)"', options):
            Path(title[1]).write_text(block, "utf-8")
        elif language == "python":
            exec(compile(block, str(page), "exec"), namespace)
            pyplot.close("all")
        elif language == "console":
            for arguments, status in commands(block):
                outcome = cli(*arguments)
                assert outcome.status == status, f"{arguments}\n{outcome.out}\n{outcome.err}"
