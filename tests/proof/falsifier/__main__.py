"""Attack the prover's verdicts on random models. The exit status is 1 if anything is found."""

import argparse
import gc
import multiprocessing
import os
import sys
import time
import traceback
from collections import Counter
from contextlib import suppress
from multiprocessing.connection import wait

import epicontrol as ec
from tests.proof.falsifier.campaign import Finding, Tally, examine


def _failure(seed, kind, detail):
    return Tally(models=Counter(["(unfinished)"]), findings=[Finding(seed, kind, detail)])


def _work(pipe, other_end, time_limit):
    other_end.close()  # so that this process ends if its parent is killed
    with suppress(EOFError, ConnectionError, KeyboardInterrupt):
        for seed in iter(pipe.recv, None):
            try:
                tally = examine(seed, time_limit)
            except Exception:
                tally = _failure(seed, "the falsifier itself failed", traceback.format_exc(limit=-4))
            pipe.send(tally)


def tallies(seeds, workers, time_limit):
    """Yield the tally of each seed. A worker that crashes or hangs is a finding, and is replaced."""
    context, waiting, busy, idle = multiprocessing.get_context("fork"), list(seeds)[::-1], {}, []
    patience = 120 + 60 * time_limit
    while waiting or busy:
        while waiting and len(busy) < workers:
            if not idle:
                ours, theirs = context.Pipe()
                process = context.Process(target=_work, args=(theirs, ours, time_limit), daemon=True)
                process.start()
                theirs.close()
                idle.append((ours, process))
            pipe, process = idle.pop()
            pipe.send(waiting[-1])
            busy[pipe] = waiting.pop(), process, time.monotonic() + patience
        ready = wait(list(busy), timeout=1)
        for pipe in [pipe for pipe, (*_, end) in busy.items() if pipe in ready or time.monotonic() > end]:
            seed, process, _ = busy.pop(pipe)
            if pipe not in ready:
                process.kill()
                yield _failure(seed, "hang", f"no answer in {patience:g} s")
                continue
            try:
                yield pipe.recv()
                idle.append((pipe, process))
            except EOFError:
                process.join()
                yield _failure(seed, "crash", f"the process ended with status {process.exitcode}")
    for pipe, process in idle:
        pipe.send(None)
        process.join()


def _warm_up():
    """Have the prover's imports done once, and not again in every process."""
    model = ec.load("sis")
    ec.verify(ec.prove(model, "endemic"))
    ec.verify(ec.prove_global(model, "endemic"))
    ec.verify(ec.Claims(model, [{"kind": "R0", "value": "1"}]))
    gc.freeze()  # or each process that the prover forks would copy every object that it inherits


def summary(tally):
    def counts(counter):
        return ", ".join(f"{count} {name}" for name, count in counter.most_common() if count) or "none"

    lines = [f"Models: {tally.models.total()} ({counts(tally.models)})"]
    for method in sorted({method for method, _ in tally.verdicts}):
        verdicts = Counter({verdict: n for (m, verdict), n in tally.verdicts.items() if m == method})
        lines.append(f"Questions to {method}: {counts(verdicts)}")
    lines += [f"Attacks that tested something: {counts(tally.attacks)}", f"Findings: {len(tally.findings)}"]
    for kind in sorted({finding.kind for finding in tally.findings}):
        seeds = sorted({finding.seed for finding in tally.findings if finding.kind == kind})
        lines.append(f"  {kind}: seeds {', '.join(map(str, seeds))}")
    return "\n".join(lines)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.proof.falsifier", description=__doc__)
    parser.add_argument("--models", type=int, default=2000, help="how many models (default: 2000)")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first model (default: 0)")
    parser.add_argument("--workers", type=int, default=2, help="how many run at once (default: 2)")
    parser.add_argument("--time-limit", type=float, default=2, help="seconds for a question (default: 2)")
    options = parser.parse_args(arguments)
    if min(options.models, options.workers, options.time_limit) <= 0 or options.first < 0:
        parser.error("--models, --workers and --time-limit must be positive, and --first not negative")
    print(f"Attacking {os.path.dirname(ec.__file__)}", flush=True)
    _warm_up()
    total, seeds = Tally(), range(options.first, options.first + options.models)
    for tally in tallies(seeds, options.workers, options.time_limit):
        total.add(tally)
        for finding in tally.findings:
            print(f"{finding}\n    Again: --first {finding.seed} --models 1\n", flush=True)
        if total.models.total() % 100 == 0:
            print(f"{total.models.total()} models, {len(total.findings)} findings", file=sys.stderr)
    print(f"{summary(total)}\nProcessor time: {sum(os.times()[:4]):.0f} s")
    return int(bool(total.findings))


if __name__ == "__main__":
    sys.exit(main())
