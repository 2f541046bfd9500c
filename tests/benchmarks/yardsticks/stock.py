"""Ray Tune, Optuna, Lightning and MLflow with their defaults, wired as their tutorials do.

The tutorials' validation after each epoch is left out, since eegsweep does none here. So is Ray's dashboard.
"""

import json
import os
from pathlib import Path

import mlflow
import pytorch_lightning as pl
import ray
import torch
from pytorch_lightning.loggers import MLFlowLogger
from ray import tune
from ray.tune.search.optuna import OptunaSearch
from torch.utils.data import DataLoader, Dataset

from tests.benchmarks.yardsticks import space
from tests.benchmarks.yardsticks.networks import NETWORKS
from tests.benchmarks.yardsticks.windows import Windows


class WindowDataset(Dataset):
    def __init__(self, windows, indices, bands):
        self.windows, self.indices, self.bands = windows, indices, bands

    def __len__(self):
        return len(self.indices)

    def __getitem__(self, at):
        index = self.indices[at]
        return torch.from_numpy(self.windows.gather([index], self.bands)[0]), self.windows.label[index]


class Classifier(pl.LightningModule):
    def __init__(self, network, lr, mean, deviation, class_weights):
        super().__init__()
        self.network, self.lr = network, lr
        self.loss = torch.nn.CrossEntropyLoss(torch.from_numpy(class_weights))
        self.register_buffer("mean", torch.from_numpy(mean))
        self.register_buffer("deviation", torch.from_numpy(deviation))

    def forward(self, x):
        return self.network((x - self.mean) / self.deviation)

    def training_step(self, batch, _):
        loss = self.loss(self(batch[0]), batch[1])
        self.log("train_loss", loss)
        return loss

    def predict_step(self, batch, _):
        return self(batch[0]).softmax(1)[:, 1]

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), lr=self.lr)


def train_trial(config, windows, tracking_uri, seed):
    pl.seed_everything(seed)
    bands, size, by_fold = config.get("bands"), config["batch_size"], []
    for fold, (train, test) in enumerate(windows.folds):
        network = NETWORKS[config["kind"]](config, windows.gather([0], bands).shape[1:])
        model = Classifier(network, config["lr"], *windows.scaling(train, bands), windows.class_weights(train))
        logger = MLFlowLogger("stock", tracking_uri=tracking_uri)
        logger.log_hyperparams(config | {"fold": fold})
        trainer = pl.Trainer(max_epochs=config["epochs"], accelerator="cpu", logger=logger, enable_progress_bar=False)
        trainer.fit(model, DataLoader(WindowDataset(windows, train, bands), size, shuffle=True))
        by_fold.append(torch.cat(trainer.predict(model, DataLoader(WindowDataset(windows, test, bands), size))).numpy())
    tune.report({"auroc": windows.auroc(by_fold)})


def search_space(spec, choose):
    config = space.settings(spec)
    for key, value in config.items():
        if isinstance(value, dict):
            config[key] = choose(value["choice"]) if "choice" in value else tune.loguniform(*value["log"])
    return config


def main():
    job = json.loads(Path("job.json").read_text())
    spec, windows = job["spec"], Windows(job)
    # Made here, because trials that met an empty store together would both migrate it.
    tracking_uri = f"sqlite:///{Path.cwd() / 'mlflow.db'}"
    mlflow.set_tracking_uri(tracking_uri)
    mlflow.set_experiment("stock")
    ray.init(address="local", include_dashboard=False)

    choose, search = tune.grid_search, {}
    if spec["search"]["sampler"] == "tpe":
        choose = tune.choice
        search = {
            "search_alg": OptunaSearch(seed=spec["seed"]),
            "num_samples": spec["search"]["trials"],
            "max_concurrent_trials": os.cpu_count(),  # Without it Tune starts a searcher's trials one at a time.
        }
    trainable = tune.with_parameters(train_trial, windows=windows, tracking_uri=tracking_uri, seed=spec["seed"])
    results = tune.Tuner(
        tune.with_resources(trainable, {"cpu": 1}),
        param_space=search_space(spec, choose),
        tune_config=tune.TuneConfig(metric="auroc", mode="max", **search),
    ).fit()
    if results.errors:
        raise results.errors[0]
    Path("answer.json").write_text(json.dumps([result.metrics["auroc"] for result in results]))


if __name__ == "__main__":
    main()
