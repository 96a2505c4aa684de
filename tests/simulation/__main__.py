"""Runs the simulation for many seeds, or replays one."""

import argparse
import multiprocessing
import os
import sys
import time
from collections import Counter
from functools import partial

from twisted.logger import globalLogBeginner

from tests.simulation.run import simulate
from tests.support import fast_start
from tests.support.rig import plugins


def brief(only, seed):
    return simulate(seed, only)._replace(story=[])


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="how many to run")
    parser.add_argument("--seed", type=int, default=1, help="the first")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="how many processes share them")
    parser.add_argument("--story", action="store_true", help="print all that happens under the first seed, and stop")
    parser.add_argument("--only", nargs="+", default=(), metavar="FAULT", help="such as wrong_boot; by default any")
    options = parser.parse_args()
    if min(options.seeds, options.jobs) < 1:
        parser.error("--seeds and --jobs must be at least 1")
    globalLogBeginner.beginLoggingTo([], redirectStandardIO=False)
    plugins()
    fast_start.spare_the_collector()
    if options.story:
        outcome = simulate(options.seed, options.only)
        print(*outcome.story, outcome.complaint() if outcome.violations else f"passed: {outcome.digest}", sep="\n")
        return bool(outcome.violations)
    began, tally, failed = time.monotonic(), Counter(), []
    with multiprocessing.get_context("fork").Pool(min(options.jobs, options.seeds), maxtasksperchild=100) as pool:
        for outcome in pool.imap(partial(brief, options.only), range(options.seed, options.seed + options.seeds)):
            tally += outcome.tally
            if outcome.violations:
                failed.append(outcome.seed)
                print(outcome.complaint(), end="\n\n", flush=True)
    print(", ".join(f"{name}: {count}" for name, count in sorted(tally.items())))
    print(f"{options.seeds} seeds from {options.seed} in {time.monotonic() - began:.0f} s; failed: {failed or 'none'}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
