"""Links between the MLflow pages of a sweep, its report, its registered versions and their evaluations.

Each description has one line of links, which is rebuilt from what MLflow holds. The links exist only in MLflow's
descriptions, and never in a model's files, so an exported model has none.
"""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from infra.errors import InfraError
from infra.mirror.records import DESCRIPTION_TAG, OWNER_TAG, with_user_notes, without_user_notes
from infra.model_registry import LOGGED_MODELS_TAG, ModelRegistry, Version
from infra.tracking import Store, patiently
from sweeps.escaping import markdown
from sweeps.inference.fetching import CARD
from sweeps.tracking import views
from sweeps.tracking.records import REPORT_TAG

if TYPE_CHECKING:
    from mlflow.entities import Run

log = logging.getLogger("eegsweep")
Pages = dict[str, str]
"""Addresses from the root of MLflow's UI, by the text of their links."""
_LINK = r"\[(?:\\.|[^\]\n])+\]\(#/\S+\)"
_LINE_OF_LINKS = re.compile(rf"^{_LINK}(?: · {_LINK})*$", re.MULTILINE)
_MOST_VERSIONS = 3
"""A sweep's description links to this many of its newest versions, because its length is limited."""


def other_cohorts_experiment(model: str) -> str:
    """The name of the experiment that holds a model's evaluations and adaptations."""
    return f"{model} on other cohorts"


def line_of(pages: Mapping[str, str]) -> str:
    return " · ".join(f"[{markdown(name)}]({address})" for name, address in pages.items())


def with_links(description: str, pages: Mapping[str, str]) -> str:
    """Replace a description's line of links, or add the line after its first paragraph."""
    if _LINE_OF_LINKS.search(description):
        return _LINE_OF_LINKS.sub(lambda _: line_of(pages), description, count=1)
    first, _, rest = description.partition("\n\n")
    return "\n\n".join(filter(None, [first, line_of(pages), rest]))


def update_links(store: Store, run_id: str) -> None:
    """Rebuild the links on every page that is related to a run. A failure only causes a warning."""
    try:
        with store.reaching():
            RelatedPages(store, run_id).update()
    except InfraError as error:
        log.warning("The links between MLflow's pages were not updated. %s", error)


@dataclass(frozen=True)
class _Registered:
    version: Version
    run: "Run"
    """The run that holds the version's files."""
    description: str
    evaluations: list["Run"]

    def card(self) -> Pages:
        return {f"Model card of {self.version}": views.version_link(self.version)}

    def evaluation_table(self) -> Pages:
        """All the versions of a model share this table."""
        tables = (views.link(run.info.experiment_id, views.EVALUATIONS) for run in self.evaluations[:1])
        return {f"Evaluations of {self.version.name}": table for table in tables}


class RelatedPages:
    """The pages of the sweep that a run belongs to, if any, and of its versions. Use it inside `store.reaching()`."""

    def __init__(self, store: Store, run_id: str) -> None:
        self._client, self._registry = store.client(), ModelRegistry(store)
        run = patiently(self._client.get_run, run_id)
        self._experiment_id: str = run.info.experiment_id
        self._summary: Run | None = None
        holders = {run_id: run}
        if owner := run.data.tags.get(OWNER_TAG):
            own = f"tags.`{OWNER_TAG}` = '{owner}'"
            summaries = self._search(self._experiment_id, f"{own} and tags.`eegsweep.kind` = 'summary'")
            self._summary = summaries[0] if summaries else None  # A model can outlive its sweep.
            promoted = self._search(self._experiment_id, f"{own} and tags.`{LOGGED_MODELS_TAG}` != ''")
            holders |= {one.info.run_id: one for one in promoted}
        self._registered = [
            _Registered(version, holder, description, self._evaluations(version))
            for holder in holders.values()
            for version, description in self._registry.described(holder.info.run_id, {}).items()
        ]
        self._registered.sort(key=lambda one: (-one.version.number, one.version.name))

    def of_sweep(self) -> Pages:
        """The sweep's leaderboard and its report. Empty if the sweep was deleted."""
        if self._summary is None:
            return {}
        pages = {"Leaderboard of the sweep": views.link(self._experiment_id)}
        if REPORT_TAG in self._summary.data.tags:
            pages["Report"] = views.run_link(self._experiment_id, self._summary.info.run_id, "report.html")
        return pages

    def of_models(self) -> Pages:
        pages: Pages = {}
        for one in self._registered[:_MOST_VERSIONS]:
            pages |= one.card() | one.evaluation_table()
        return pages

    def update(self) -> None:
        if self._summary:
            self._update_sweep(self._summary)
        for one in self._registered:
            file = "/".join([*one.version.source.split("/")[-2:], CARD])
            whole = {"Full card": views.run_link(self._experiment_id, one.run.info.run_id, file)}
            description = with_links(one.description, self.of_sweep() | one.evaluation_table() | whole)
            if description != one.description:
                self._registry.describe(one.version, description)
            for run in one.evaluations:
                pages = one.card() | self.of_sweep() | one.evaluation_table()
                self._describe_run(run, with_links(run.data.tags.get(DESCRIPTION_TAG, ""), pages))

    def _update_sweep(self, summary: "Run") -> None:
        tags = patiently(self._client.get_experiment, self._experiment_id).tags
        pages = views.saved_views(self._experiment_id, tags)
        pages["Summary and figures"] = views.run_link(self._experiment_id, summary.info.run_id)
        pages |= {name: page for name, page in self.of_sweep().items() if page not in pages.values()} | self.of_models()

        def relinked(stored: str) -> str:
            own = without_user_notes(stored)
            return with_user_notes(with_links(own, pages), stored) if own else stored

        if (description := relinked(stored := tags.get(DESCRIPTION_TAG, ""))) != stored:
            patiently(self._client.set_experiment_tag, self._experiment_id, DESCRIPTION_TAG, description)
        self._describe_run(summary, relinked(summary.data.tags.get(DESCRIPTION_TAG, "")))

    def _describe_run(self, run: "Run", description: str) -> None:
        if description != run.data.tags.get(DESCRIPTION_TAG, ""):
            patiently(self._client.set_tag, run.info.run_id, DESCRIPTION_TAG, description)

    def _evaluations(self, version: Version) -> list["Run"]:
        experiment = patiently(self._client.get_experiment_by_name, other_cohorts_experiment(version.name))
        if experiment is None or experiment.lifecycle_stage == "deleted":
            return []
        runs = self._search(experiment.experiment_id, "tags.`eegsweep.kind` = 'evaluation'")
        return [run for run in runs if run.data.tags.get("eegsweep.model") == str(version)]

    def _search(self, experiment_id: str, condition: str) -> list["Run"]:
        return list(patiently(self._client.search_runs, [experiment_id], condition))
