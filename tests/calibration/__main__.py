"""Print the table of docs/statistics.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from tests.calibration.rows import ROWS
from tests.calibration.study import measure

HEADINGS = (
    "Sweep; effect",
    "Truth",
    "Best score",
    "Estimate",
    "Bias",
    "Covers",
    "Worst other",
    "Width",
    "Promoted",
    "Batches flagged",
    "False difference",
    "Beats noise",
)


def share(outcomes):
    return f"{np.mean(outcomes):.1%}" if outcomes else ""


def cells(row, measured):
    others = [measured.coverage(name) for name in measured.intervals if name != measured.metric]
    return (
        row.title,
        f"{measured.truth:.3f}",
        f"{np.mean(measured.best_scores):.3f}",
        f"{measured.estimate:.3f}",
        f"{measured.bias:+.3f}",
        f"{measured.coverage(measured.metric):.1%}",
        f"{min(others):.1%}",
        f"{measured.width:.2f}",
        share(measured.promoted),
        share(measured.batches_flagged),
        share(measured.false_differences),
        share(measured.beats_noise),
    )


def print_row(texts):
    print(f"| {' | '.join(texts)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.calibration", description=__doc__)
    parser.add_argument("words", nargs="*", help="only the rows whose title holds one of these")
    parser.add_argument("--runs", type=int, default=400, help="sweeps a row")
    parser.add_argument("--seed", type=int, default=1000, help="the first; lower ones chose the estimate's factors")
    parser.add_argument("--every-interval", action="store_true", help="give each interval's coverage under its row")
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    options = parser.parse_args()
    print_row(HEADINGS)
    print("|---" * len(HEADINGS) + "|")
    rows = [row for row in ROWS if not options.words or any(word in row.title for word in options.words)]
    with ProcessPoolExecutor(options.processes, initializer=threadpool_limits, initargs=(1,)) as pool:
        each = partial(measure, runs=options.runs, first_seed=options.seed)
        for row, measured in zip(rows, pool.map(each, rows), strict=True):
            print_row(cells(row, measured))
            if options.every_interval:
                print(", ".join(f"{name} {measured.coverage(name):.1%}" for name in measured.intervals), flush=True)


if __name__ == "__main__":
    main()
