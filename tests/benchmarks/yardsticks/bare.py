"""The rectangular CNN as tuned PyTorch loops, with no search and no tracking. Its caller sets the allocator."""

import json
from pathlib import Path

import torch
import torch.nn.functional as F

from tests.benchmarks.yardsticks import cores, space
from tests.benchmarks.yardsticks.networks import rect_cnn
from tests.benchmarks.yardsticks.windows import Windows


def train_fold(windows, config, train, test):
    bands, size = config["bands"], config["batch_size"]
    mean, deviation = map(torch.from_numpy, windows.scaling(train, bands))
    labels, weights = torch.from_numpy(windows.label), torch.from_numpy(windows.class_weights(train))
    network = rect_cnn(config, windows.gather([0], bands).shape[1:], pool_first=True)
    network.to(memory_format=torch.channels_last)
    optimizer = torch.optim.Adam(network.parameters(), config["lr"], fused=True)
    bfloat16 = torch.cpu._is_avx512_bf16_supported()

    def logits(indices):
        x = torch.from_numpy(windows.gather(indices.numpy(), bands)).sub_(mean).div_(deviation)
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            return network(x.to(memory_format=torch.channels_last)).float()

    for _ in range(config["epochs"]):
        for batch in torch.from_numpy(train)[torch.randperm(len(train))].split(size):
            optimizer.zero_grad()
            F.cross_entropy(logits(batch), labels[batch], weights).backward()
            optimizer.step()
    network.eval()
    with torch.inference_mode():
        return torch.cat([logits(batch).softmax(1)[:, 1] for batch in torch.from_numpy(test).split(size)]).numpy()


if __name__ == "__main__":
    job = json.loads(Path("job.json").read_text())
    costliest_first = sorted(space.grid(job["spec"]), key=lambda config: -len(config["bands"]))
    Path("answer.json").write_text(json.dumps(cores.aurocs(train_fold, Windows(job), costliest_first)))
