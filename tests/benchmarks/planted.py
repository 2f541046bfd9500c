"""Which bands the starter names on simulated cohorts of 100 people, with one planted band and with none."""

import argparse
import os
from pathlib import Path
from tempfile import TemporaryDirectory

from infra.environment import configure

configure()

from datamodules.datasets.simulated import Simulated  # noqa: E402
from datamodules.features.bands import FIVE_BANDS  # noqa: E402
from tests.benchmarks import commands, starters  # noqa: E402

# The answer on bands comes from the trials of the starter's first model alone, so the others are spared.
FIRST_MODEL = "model={kind: linear, c: 0.1}"


def answer_on_bands(seed, band, effect):
    with TemporaryDirectory(prefix="eegsweep-planted-") as scratch:
        data = Path(scratch, "cohort")
        Simulated(path=data, seed=seed, subjects=100, seconds=16, n_channels=6, band=band, effect=effect).prepare_data()
        spec = starters.write(data / "manifest.csv", Path(scratch))
        results = starters.run(spec, seed, FIRST_MODEL, with_ray=False).results
    return results.estimate.value, next(answer for answer in results.answers if answer.setting == "features.bands")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.planted", description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, metavar="N", help="Cohorts for each effect (10).")
    parser.add_argument("--effects", type=float, nargs="+", default=[0.6, 0], help="As data.effect (0.6 and 0).")
    options = parser.parse_args()
    for name in commands.REDIRECTING:
        os.environ.pop(name, None)
    print("| Effect | Seed | Planted | AUROC | Named | Smallest set |\n" + "|---" * 6 + "|")
    for effect in options.effects:
        for seed in range(options.seeds):
            band = list(FIVE_BANDS)[seed % len(FIVE_BANDS)]
            auroc, answer = answer_on_bands(seed, band, effect)
            named, smallest = (" ".join(bands or ["none"]) for bands in (answer.helps, answer.smallest))
            planted = band if effect else "none"
            print(f"| {effect:g} | {seed} | {planted} | {auroc:.2f} | {named} | {smallest} |", flush=True)


if __name__ == "__main__":
    main()
