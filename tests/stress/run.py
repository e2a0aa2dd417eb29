"""Run the trials of some seeds, by default all 1,900, and judge them together."""

import argparse
import multiprocessing
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

# Warnings are rare below this share of the trials.
_RARE = 0.06


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=range(1900))
    parser.add_argument("--workers", type=int, default=2)
    arguments, trials = parser.parse_args(), []
    os.environ["OMP_NUM_THREADS"] = "1"
    with (
        tempfile.TemporaryDirectory() as caches,
        ProcessPoolExecutor(
            arguments.workers, multiprocessing.get_context("spawn"), _start_worker, (caches,)
        ) as pool,
    ):
        for trial in pool.map(_run, arguments.seeds):
            trials.append(trial)
            if trial.faults or trial.warning:
                print(", ".join(trial.faults) or "warned", trial, flush=True)
    return _report(trials)


def _start_worker(caches):
    # A process waits only ten seconds for a form that another is compiling.
    os.environ["XDG_CACHE_HOME"] = f"{caches}/{os.getpid()}"


def _run(seed):
    from stress.seeds import run_trial

    return run_trial(seed)


def _report(trials):
    faulty, warned = sum(bool(t.faults) for t in trials), [t for t in trials if t.warning]
    silent = [(t.error - t.doubt) / t.tolerance for t in trials if not t.warning]
    bounded = [t.bound / t.error for t in trials if t.bound and t.is_above_round_off]
    print(f"{len(trials)} trials, {faulty} at fault.")
    print(f"Without a warning, the error is at most {max(silent, default=0):.2f} × the tolerance.")
    print(f"{len(warned)} warn, {sum('round-off' in t.warning for t in warned)} of round-off.")
    if bounded:
        print(f"{len(bounded)} bounds are {min(bounded):.2f} to {max(bounded):.2f} × the error.")
    return faulty > 0 or len(warned) > max(_RARE * len(trials), 10)


if __name__ == "__main__":
    sys.exit(main())
