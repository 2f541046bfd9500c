"""Time eegsweep beside its yardsticks, and print a Markdown table. Run it on a quiet machine."""

import argparse
import os
import sys
import traceback
from pathlib import Path
from tempfile import TemporaryDirectory

from infra.environment import configure

configure()

from tests.benchmarks import (  # noqa: E402
    cohort,
    commands,
    hospital,
    preparation,
    races,
    scale,
    seizures,
    start,
    table,
    variations,
    waits,
)

USUAL = {
    "narrow": races.narrow,
    "wide": races.wide,
    "many": races.many,
    "pruning": races.pruning,
    "braindecode": races.braindecode,
    "start": start.measure,
}
BY_NAME = {
    "preparation": preparation.measure,
    "one_day": hospital.one_day,
    "batches": hospital.batches,
    "many_recordings": hospital.many_recordings,
    "long_recordings": hospital.long_recordings,
    "seizures": seizures.measure,
    "scale": scale.measure,
    "waits": waits.measure,
    "ensemble": waits.ensemble,
}
VARIATIONS = {"earlier": variations.earlier, "gpu": variations.gpu}
BY_NAME |= VARIATIONS
ALL = USUAL | BY_NAME


def parse():
    parser = argparse.ArgumentParser(
        prog="python -m tests.benchmarks",
        description=__doc__,
        epilog="The cohort is $EEGSWEEP_TEST_DATA/adhd-children, or else a simulated one of its size. "
        "$BRAINDECODE_PYTHON names an interpreter that has braindecode and Optuna.",
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"By default {', '.join(USUAL)}. Only by name: {', '.join(BY_NAME)}."
    )
    parser.add_argument("--smoke", action="store_true", help="Tiny sizes, to see that it runs. The times mean nothing.")
    parser.add_argument("--runs", type=int, default=3, metavar="N", help="How often `narrow` and `pruning` run (3).")
    parser.add_argument("--without-stock", action="store_true", help="Race `narrow` against bare loops alone.")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in ALL]:
        parser.error(f"there is no benchmark {unknown[0]}. Choose from {', '.join(ALL)}.")
    if options.runs < 1:
        parser.error("--runs must be at least 1.")
    options.names = options.names or list(USUAL)
    return options


def main():
    options, failed = parse(), False
    for name in commands.REDIRECTING:
        os.environ.pop(name, None)
    with TemporaryDirectory(prefix="eegsweep-cohort-") as folder:
        print(table.hardware())
        if set(options.names) & {*USUAL, *VARIATIONS}:
            options.data, about = cohort.find(Path(folder), options.smoke)
            print(f"Data: {about}.")
            commands.warm_up(options.data)
        print(f"\n{table.HEAD}", flush=True)
        for name in options.names:
            with TemporaryDirectory(prefix=f"eegsweep-{name}-") as scratch:
                try:
                    for row in ALL[name](Path(scratch), options):
                        print(table.line(name, row, options.smoke), flush=True)
                except Exception:  # The rows that follow are still worth having.
                    traceback.print_exc()
                    print(table.line(name, table.Row(details="failed: see standard error"), False), flush=True)
                    failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
