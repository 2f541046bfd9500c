"""The commands of docs/guide/cluster.md."""

import pytest

from tests.cluster.hosts import BIN
from tests.guide.pages import CLUSTER_PAGE, blocks_of

pytestmark = pytest.mark.cluster


def test_every_command_of_the_guide_works_on_a_cluster(site):
    submit, token, nodes, following = blocks_of(CLUSTER_PAGE)

    ((program, *arguments),) = token.commands
    home = site.laptop.home / "first-use"
    home.mkdir()
    site.laptop.run(BIN / program, *arguments, HOME=str(site.root / "home" / home.name), RAY_AUTH_TOKEN="")
    assert (home / ".ray" / "auth_token").read_text()

    # The fixture started its nodes with these commands, and with more options.
    for (_, *arguments), host in zip(nodes.commands, (site.head, site.workers["one"]), strict=True):
        assert " ".join(arguments) in " ".join(map(str, host.node.args))

    here = {"spec.yaml": site.spec("dementia", trials=2), "/data/cohort": site.data / "manifest.csv"}

    def run(words):
        return site.head.eegsweep(*(here.get(word, word) for word in words[1:]))

    (done,) = map(run, submit.commands)
    here["JOB"] = done.stdout.strip()
    status, logs = map(run, following.commands)
    assert "succeeded" in status.stdout and "2 of 2 trials" in logs.stdout
