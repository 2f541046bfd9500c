"""Made workspace-format-3.tar.gz, with what format 3 added. It is never made again."""

from tests.release.make_format_2 import NETWORKS, SHARED, make

SMALL = SHARED | {
    "name": "small",
    "data": SHARED["data"] | {"reject_uv": "auto"},
    "features": {"choice": [{"kind": "markers", "pool": "recording"}, {"kind": "connectivity", "pool": "recording"}]},
    "model": {"kind": "linear"},
    "validation": {"split": "order", "folds": 2},
    "search": {"sampler": "grid", "prune": False, "ensemble": 2, "ensemble_by": "features.kind"},
}
REGRESSION = NETWORKS | {"name": "score", "data": SHARED["data"] | {"task": "regress", "effect": 2.5}}

if __name__ == "__main__":
    make(3, {"linear": SMALL, "cnn": NETWORKS, "score": REGRESSION})
