"""One cohort from its files to a model's answers. Its names look like formulas and markup, its effect lies in the ear
that C3 is referred to, and three of its twelve recordings have no values in O2."""

import csv

import numpy as np
from markdown_it import MarkdownIt

import sweeps
from tests.formats import save_as
from tests.sweeping import client_of, invoke, invoke_json, small_spec, write_spec

LABELS = ("=2+2", "**ill** [x](http://a.b) <b>")


def write_cohort(folder, seed):
    generator, rows = np.random.default_rng(seed), [("path", "subject", "label")]
    for at in range(12):
        data = generator.normal(0, 10, (3, 512)) * np.array([[1], [1 + 5 * (at % 2)], [np.nan if at < 3 else 1]])
        path = save_as("mat", folder / f"s{at}", data, ["C3", "M2", "O2"], 128)
        rows.append((path.name, f"={seed}+{at}", LABELS[at % 2]))
    with (folder / "manifest.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    return folder


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_everyone_is_scored_and_every_name_stays_text(tmp_path, workspace, without_ray):
    folder, other = write_cohort(tmp_path / "eeg", 1), write_cohort(tmp_path / "other", 2)
    data = {"dataset": "manifest", "path": str(folder), "channels": ["C3-M2", "O2"], "window_seconds": 2}
    spec = small_spec(data=data, features={"kind": "band_power", "bands": ["beta"]})
    where = ("--workspace", workspace)
    found = invoke_json("inspect", write_spec(tmp_path, spec), *where)
    assert sum(one["usable"] for one in found["recordings"]) == 9 and len(found["blocking"]) == 3

    data["allow_missing_channels"] = True
    results = invoke_json("run", write_spec(tmp_path, spec), *where)
    assert results["trials"][0]["score"] == 1
    assert invoke("results", "small", "--predictions", tmp_path / "p.csv", *where).exit_code == 0
    assert {row["subject"] for row in rows_of(tmp_path / "p.csv")} == {f"'=1+{at}" for at in range(12)}

    sweeps.promote("small", "m", force=True, workspace=workspace)
    assert invoke("predict", "m", other, "--table", tmp_path / "t.csv", *where).exit_code == 0
    answers = [(row["subject"], row["label"]) for row in rows_of(tmp_path / "t.csv")]
    assert answers == [(f"'=2+{at}", ("'=2+2", LABELS[1])[at % 2]) for at in range(12)]

    manifest = (other / "manifest.csv").rename(other / "*other*.csv")
    assert invoke("evaluate", "m", manifest, *where).exit_code == 0
    client = client_of(workspace)
    card = client.get_model_version("m", "1").description
    page = MarkdownIt().render(card)
    assert "**ill** [x](http://a.b) &lt;b&gt;" in page
    assert "*other*.csv, 12 subjects" in page
    page += MarkdownIt().render(client.get_experiment_by_name("small").tags["mlflow.note.content"])
    assert not any(markup in page for markup in ("<strong>ill", "<em>other", 'href="http://a.b', "<b>"))
