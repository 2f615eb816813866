"""Fuzzes each target for an equal share of the time, and stops with a traceback and the input at the first finding."""

import argparse
import random
import time

from tests.fuzz.mutation import runs
from tests.fuzz.targets import TARGETS

parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
parser.add_argument("--seconds", type=float, default=60, help="in total (default: 60)")
parser.add_argument("--seed", type=int, default=random.randrange(2**32), help="to repeat a run (default: random)")
parser.add_argument("--target", action="append", choices=TARGETS, help="may be repeated (default: all)")
options = parser.parse_args()

names = options.target or list(TARGETS)
print(f"seed {options.seed}")
for name in names:
    deadline = time.monotonic() + options.seconds / len(names)
    tried = accepted = 0
    for outcome in runs(TARGETS[name], options.seed):
        tried += 1
        accepted += outcome
        if time.monotonic() >= deadline:
            break
    print(f"{name}: {tried} inputs, {accepted} accepted, no finding", flush=True)
