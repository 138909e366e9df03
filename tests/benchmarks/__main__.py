"""Run the benchmarks, and print the tables of docs/performance.md.

python -m tests.benchmarks [TOPIC ...] [--write]
"""

import argparse
import importlib
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

from tests.benchmarks.harness import ROOT

TOPICS = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
PAGE = ROOT / "docs" / "performance.md"


def table(topic):
    lines = ["| What | Measured | Target | Met | Method |", "|---|---|---|---|---|"]
    for row in importlib.import_module(f"tests.benchmarks.bench_{topic}").rows():
        met = "" if row.met is None else "yes" if row.met else "**missed**"
        cells = (str(cell).replace("|", r"\|") for cell in row._replace(met=met))
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def machine():
    from epicontrol.report.provenance import versions

    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    software = ", ".join(f"{name} {number}" for name, number in versions().items())
    processor = named[1] if named else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, {platform.system()}; {software}."


def store(name, text):
    """Replace the part of the page between two markers."""
    before, marker, rest = PAGE.read_text("utf-8").partition(f"<!-- {name} -->\n")
    if not marker:
        sys.exit(f"{PAGE} has no marker for {name}")
    PAGE.write_text(f"{before}{marker}{text}\n\n{rest[rest.index('<!-- end -->') :]}", "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    parser.add_argument("--write", action="store_true", help="put the tables into docs/performance.md")
    options = parser.parse_args()
    if unknown := set(options.topics) - set(TOPICS):
        parser.error(f"unknown topic {', '.join(unknown)}")
    if len(options.topics) == 1:
        text = table(options.topics[0])
        print(f"\n## {options.topics[0]}\n\n{text}", flush=True)
        if options.write:
            store("machine", machine())
            store(options.topics[0], text)
        return 0
    print(machine(), flush=True)
    # Each topic has a process of its own, so that none inherits another's caches or threads.
    command = [sys.executable, "-m", "tests.benchmarks", *["--write"] * options.write]
    return max(subprocess.call([*command, topic], cwd=ROOT) for topic in options.topics or TOPICS)


if __name__ == "__main__":
    sys.exit(main())
