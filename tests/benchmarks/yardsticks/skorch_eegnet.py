"""braindecode's EEGNet, trained by skorch, over a grid that Optuna records."""

import json
from pathlib import Path

import optuna
import torch
from braindecode import EEGClassifier
from braindecode.models import EEGNet

from tests.benchmarks.yardsticks import cores, space
from tests.benchmarks.yardsticks.windows import Windows


def train_fold(windows, config, train, test):
    mean, deviation = windows.scaling(train, config["bands"])
    x_train, x_test = (((windows.gather(part, config["bands"]) - mean) / deviation)[:, 0] for part in (train, test))
    # At its default momentum of 0.01 the running statistics would not settle in so few steps. eegsweep has 0.1.
    network = EEGNet(n_chans=x_train.shape[1], n_times=x_train.shape[2], n_outputs=2, batch_norm_momentum=0.1)
    classifier = EEGClassifier(
        network,
        criterion__weight=torch.from_numpy(windows.class_weights(train)),
        optimizer=torch.optim.Adam,
        lr=config["lr"],
        batch_size=config["batch_size"],
        max_epochs=config["epochs"],
        train_split=None,
        iterator_train__drop_last=False,
    )
    classifier.fit(x_train, windows.label[train])
    return classifier.forward(x_test).softmax(1)[:, 1].numpy()


def main():
    job = json.loads(Path("job.json").read_text())
    spec, study = job["spec"], optuna.create_study(direction="maximize")
    options = {key: optuna.distributions.CategoricalDistribution(of) for key, of in space.choices(spec).items()}
    # Asked and told rather than `optimize(n_jobs=...)`, whose threads would share one interpreter lock.
    trials = []
    for point in space.grid(spec):
        study.enqueue_trial({key: point[key] for key in options})
        trials.append(study.ask(options))
    scores = cores.aurocs(train_fold, Windows(job), [space.settings(spec) | trial.params for trial in trials])
    for trial, score in zip(trials, scores, strict=True):
        study.tell(trial, score)
    Path("answer.json").write_text(json.dumps([trial.value for trial in study.trials]))


if __name__ == "__main__":
    main()
