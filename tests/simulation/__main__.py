"""`python -m tests.simulation FIRST [COUNT]` runs seeds on all cores. A single seed prints its whole trace."""

import gc
import sys
from multiprocessing import Pool

from tests.simulation.world import simulate


def verdict(seed):
    return seed, simulate(seed).verdict


def main(first, count=1):
    if count == 1:
        world = simulate(first)
        for time, *what in world.trace:
            print(f"{time:8.3f}", *what)
        print(*world.verdict or ["clean"], sep="\n")
        return bool(world.verdict)
    failed = 0
    gc.freeze()
    gc.set_threshold(100_000)  # The workers would spend a tenth of their time collecting garbage.
    with Pool() as pool:
        for done, (seed, found) in enumerate(pool.imap_unordered(verdict, range(first, first + count), 50), 1):
            if found:
                failed += 1
                print(f"seed {seed}: {found[0]}", flush=True)
            if done % 5000 == 0 or done == count:
                print(f"{done} seeds, {failed} failed", flush=True)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
