"""One module for each task. A task defines how predictions are scored, turned into labels, judged and shown."""

from sweeps.tasks.base import Task
from sweeps.tasks.classify import Classify
from sweeps.tasks.events import DetectEvents
from sweeps.tasks.regress import Regress
from sweeps.tasks.screen import Screen

TASKS: dict[str, type[Task]] = {"classify": Classify, "events": DetectEvents, "screen": Screen, "regress": Regress}
