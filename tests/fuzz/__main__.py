"""Open-ended fuzzing, which needs the extra `fuzz`. It ends with status 1 if anything was found."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.fuzz import growth, openapi
from tests.fuzz.targets import SEEDS


def guided(name, folder, seconds, seed):
    """libFuzzer ends the process that it runs in, so each target has its own."""
    command = [sys.executable, "-m", "tests.fuzz.guided", name, folder, f"-max_total_time={seconds}", f"-seed={seed}"]
    log = folder / f"{name}.log"
    with log.open("wb") as output:
        failed = subprocess.run(
            command, stdout=output, stderr=output, env=os.environ | {"PYTHONHASHSEED": "0"}
        ).returncode
    progress = re.findall(r"(?m)^#(\d+)\s.*cov: (\d+)", log.read_text(errors="replace")) or [(0, 0)]
    runs, edges = map(int, progress[-1])
    print(f"{name:10}{runs:12,} inputs{edges:8,} edges  {f'FAILED: see {log}' if failed else 'passed'}", flush=True)
    return not failed


def main():
    names = [*SEEDS, "openapi", "growth"]
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"some of {', '.join(names)}; by default all")
    parser.add_argument("--seconds", type=int, default=60, help="for each target, and each OpenAPI document")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="for findings, and a corpus that the next run goes on from")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(names):
        parser.error(f"there is no target {unknown.pop()}; there are {', '.join(names)}")
    if options.seconds < 1:
        parser.error("--seconds must be at least 1")
    folder = (options.folder or Path(tempfile.mkdtemp(prefix="mom-gateway-fuzz-"))).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    others = {
        "openapi": lambda scratch: openapi.run(scratch, options.seconds, options.seed),
        "growth": growth.run,
    }
    passed = [
        others[name](Path(tempfile.mkdtemp(prefix=f"{name}-", dir=folder)))
        if name in others
        else guided(name, folder, options.seconds, options.seed)
        for name in options.targets or names
    ]
    return 0 if all(passed) else 1


sys.exit(main())
