import re
from xml.etree import ElementTree

import pandas as pd
import pytest
from sklearn import metrics

import sweeps
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from tests.ledgers import make_ledger
from tests.sweeping import small_spec, write_spec


def exported(workspace, name="made-up"):
    page = sweeps.report(name, export=workspace / "paper", workspace=workspace).read_text()
    return page, {file.stem: pd.read_csv(file, index_col=0) for file in workspace.glob("paper/tables/*.csv")}


@pytest.mark.parametrize("validation", [{"holdout": 0.4}, {"nested": 2}])
def test_estimates_and_figures_are_scikit_learns_on_the_people_whom_the_search_never_saw(workspace, validation):
    ledger = make_ledger(workspace, subjects=60, effect=2, trials=2, validation=validation)
    searches = ledger.outers() or [ledger]
    windows = pd.concat([search.predictions(Leaderboard(search).best().key, [Fit("holdout")]) for search in searches])
    people = windows.groupby(["subject", "label"], as_index=False)["p_patient"].mean()
    truth, stated = people["label"] == "patient", people["p_patient"]
    expected = {
        "AUROC": metrics.roc_auc_score(truth, stated),
        "Sensitivity": metrics.recall_score(truth, stated > 0.5),
        "Specificity": metrics.recall_score(truth, stated > 0.5, pos_label=False),
        "Positive predictive value": metrics.precision_score(truth, stated > 0.5),
        "Negative predictive value": metrics.precision_score(truth, stated > 0.5, pos_label=False),
        "Average precision": metrics.average_precision_score(truth, stated),
    }
    page, tables = exported(workspace)
    estimates = tables["estimates"].loc[list(expected)]
    assert estimates["Expected"].to_dict() == pytest.approx(expected)
    assert (estimates["Expected, low"] < estimates["Expected"]).all()
    assert tables["confusion"].to_numpy().tolist() == metrics.confusion_matrix(truth, stated > 0.5).tolist()
    assert tables["probabilities"].loc["Brier score", "As trained"] == pytest.approx(
        metrics.brier_score_loss(truth, stated)
    )
    assert len(tables["folds"]) == 3
    legend = f"patient, AUROC {expected['AUROC']:.3f}"
    assert legend in page
    assert legend in ElementTree.parse(workspace / "paper/figures/roc-curve.svg").getroot().itertext()


def test_the_methods_paragraph_speaks_a_papers_words(workspace, without_ray):
    spec = small_spec(
        data={"notch_hz": 50, "reject_uv": 500},
        features={"kind": "bands", "bands": {"subsets": ["beta", "mu:8-13"]}},
        model={"kind": "rect_cnn", "depth": {"int": [1, 2]}, "kernels": "3x3", "filters": 2, "pooling": "4x1"},
        train={"epochs": 1, "lr": {"log": [0.001, 0.01]}},
        search={"sampler": "random", "trials": 2},
    )
    sweeps.run(spec, workspace=workspace)
    page = exported(workspace, "small")[0].replace("\N{EN DASH}", "-")
    paragraph = page.partition("<blockquote>")[2].partition("</blockquote>")[0]
    for words in (
        "the bands over subsets of beta (12-30 Hz) and mu (8-13 Hz)",
        "the depth from 1 to 2",
        "the learning rate from 0.001 to 0.01 on a logarithmic scale",
        "Butterworth filters of order 4",
        "a CNN with rectangular kernels",
        "trained with Adam",
        "No window was rejected",
    ):
        assert words in paragraph
    assert "rect_cnn" not in paragraph and "TRIPOD+AI" in page
    assert "Loss by step" not in page, "an epoch of a few steps has no curve"


OWN_OPTIMIZER = """
import pytorch_lightning as pl
import torch

class Net(pl.LightningModule):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.head = torch.nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.head(x.std(-1))

    def configure_optimizers(self):
        return torch.optim.RMSprop(self.parameters())
"""


def test_the_report_names_no_optimizer_that_was_not_used_and_draws_each_fold_by_step(workspace, without_ray, tmp_path):
    (tmp_path / "net.py").write_text(OWN_OPTIMIZER, encoding="utf-8")
    spec = small_spec(features={"kind": "raw"}, model={"kind": "net.py:Net"}, train={"steps": 15, "batch_size": 4})
    page = sweeps.report(sweeps.run(write_spec(tmp_path, spec), workspace=workspace).sweep, workspace=workspace)
    text = page.read_text(encoding="utf-8")
    assert "the optimizer that its own code defines, in batches of 4, for 15 steps" in text
    assert "Adam" not in text.partition("<blockquote>")[2]
    plot = text.partition('aria-label="Loss by step"')[2].partition("</svg>")[0]
    assert [len(points.split()) for points in re.findall(r'<polyline[^>]*points="([^"]*)"', plot)] == [3, 3, 3]
    assert (page.parent / "figures" / "loss-by-step.svg").exists()
