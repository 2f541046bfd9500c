"""Check one recording and cache its five bands, without Ray."""

import json
import re
import time
from pathlib import Path

from datamodules.cohort.survey import survey
from datamodules.features.signal import Bands
from datamodules.records import Recording
from datamodules.serving.labelled import LabelledWindows
from datamodules.serving.pipelines import pipeline_for
from datamodules.settings import DataSettings

if __name__ == "__main__":
    path, began = Path(json.loads(Path("job.json").read_text())["path"]), time.process_time()
    settings, recording = DataSettings(dataset="folder", path=path), Recording(path=path, subject="a", label="b")
    cohort = survey([recording], settings, seconds=4, cache=Path("cache")).cohort(given_classes=(("a", "b"), "b"))
    LabelledWindows(cohort, pipeline_for(settings, cohort, Bands(kind="bands")), Path("cache"))
    peak_mb = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6
    Path("answer.json").write_text(json.dumps({"cpu_seconds": time.process_time() - began, "peak_mb": peak_mb}))
