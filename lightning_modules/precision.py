"""What `train.precision` means on a given device."""

from typing import Literal

import torch

from lightning_modules.settings import TrainSettings

Precision = Literal["32-true", "bf16-mixed", "16-mixed"]


def choose_precision(train: TrainSettings, device: str, cpu_bfloat16: bool) -> Precision:
    """Return Lightning's precision. `cpu_bfloat16` says whether the model is faster in bfloat16 on a capable CPU."""
    if train.precision == "32":
        return "32-true"
    if device != "cpu":
        has_bfloat16 = torch.cuda.is_bf16_supported(including_emulation=False)
        return "bf16-mixed" if has_bfloat16 and train.precision != "16" else "16-mixed"
    # CPUs gain nothing from float16, so a recipe written for a GPU gets the precision that suits the CPU instead.
    pays = cpu_bfloat16 and torch.cpu.get_capabilities().get("avx512_bf16", False)
    return "bf16-mixed" if train.precision == "bf16" or pays else "32-true"
