"""Import Lightning, then start Ray as it comes but for its dashboard. Answers with the time when that is done."""

import json
import time
from pathlib import Path

import pytorch_lightning  # noqa: F401
import ray

if __name__ == "__main__":
    ray.init(address="local", include_dashboard=False)
    Path("answer.json").write_text(json.dumps(time.time()))
