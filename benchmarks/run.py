"""Times us beside each peer, checks that the answers agree, and writes docs/performance.md."""

import os
import platform
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib import import_module, metadata
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

import numpy as np

PAGE = "docs/performance.md"
#: Short work is repeated for this long, and its best time counts. The peers get the same.
REPEAT_SECONDS = 3


def _timed(prepare, repeat_seconds):
    run, times = prepare(), []
    # A first run also compiles, so repeated work is run at least twice.
    while len(times) < (2 if repeat_seconds else 1) or sum(times) < repeat_seconds:
        start = perf_counter()
        answer = run()
        times.append(perf_counter() - start)
    return answer, min(times), _peak_mib()


def _peak_mib():
    # On Linux, getrusage would include the parent's memory at the time of the fork.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) >> 10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 20


@cache
def measure(prepare, repeat_seconds):
    """In a process of its own, for its memory and caches. Rows with the same work share one timing."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_timed, prepare, repeat_seconds).result()


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def race(case):
    (ours, our_time, our_memory), (theirs, their_time, their_memory) = (
        measure(each, REPEAT_SECONDS) for each in (case.ours, case.peer)
    )
    difference = float(np.max(abs(ours.value - theirs.value)))
    if not difference <= ours.tolerance + theirs.tolerance:
        raise SystemExit(f"{case.work}: we give {ours}, and {case.peer_name} gives {theirs}.")
    ratio = their_time / our_time
    row = {
        "Work": case.work,
        "Peer": case.peer_name,
        "Ours": duration(our_time),
        "Peer's": duration(their_time),
        "Ratio": f"{ratio:,.0f}×" if ratio >= 20 else f"{ratio:.1f}×",
        "Peak MiB, ours / peer's": f"{our_memory} / {their_memory}",
        "Answers differ by": f"{difference:.0e}",
    }
    print(
        *row.values(), *[f"below its goal of {case.target}×"] * (ratio < case.target), sep=" | ", flush=True
    )
    return row


def growth(case):
    _, seconds, memory = measure(case.hard, 0 if case.cold else REPEAT_SECONDS)
    _, base_seconds, _ = measure(case.base, REPEAT_SECONDS)
    ratio = seconds / base_seconds
    row = {
        "Work": case.work,
        "Times": f"{duration(seconds)} / {duration(base_seconds)}",
        "Ratio": f"{ratio:.1f}×",
        "Peak MiB": memory,
    }
    print(*row.values(), *[f"above its goal of {case.limit}×"] * (ratio > case.limit), sep=" | ", flush=True)
    return row


def size(work, prepare):
    answer, seconds, memory = measure(prepare, 0)
    row = {"Work": work, "Result": answer, "Time": duration(seconds), "Peak MiB": memory}
    print(*row.values(), sep=" | ", flush=True)
    return row


def main():
    import pandas as pd
    from analyses import ANALYSES
    from cases import BELL_TESTS
    from circuit_fits import FITS
    from predictions import CIRCUITS, GROWTH, SWEEP
    from sizes import SIZES

    sys.path.append(str(Path(__file__).parents[1] / "experiments"))
    fill = import_module("_publish").fill
    fill(PAGE, "races", pd.DataFrame(map(race, [SWEEP, CIRCUITS, *BELL_TESTS])))
    fill(PAGE, "growth", pd.DataFrame(map(growth, [*GROWTH, *ANALYSES, *FITS])))

    fill(PAGE, "sizes", pd.DataFrame(size(*each) for each in SIZES.items()))
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("cirq-core", "qiskit-aer", "numpy"))
    fill(
        PAGE,
        "machine",
        f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}, {versions}.",
    )


if __name__ == "__main__":
    main()
