import pytest
import torch

from sweeps.trials import cards


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine on which no kernel runs")
def test_a_card_that_is_counted_but_runs_no_kernel_is_a_fault_and_no_card_is_none(monkeypatch):
    assert cards.card_fault() is None
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    assert "cannot run on card 0" in cards.card_fault()


@pytest.mark.parametrize(
    ("message", "is_fault"),
    [
        ("CUDA error: no kernel image is available for execution on the device\nCUDA kernel errors might...", True),
        ("The NVIDIA driver on your system is too old (found version 12040).", True),
        ("CUDA error: out of memory", False),
        ("CUDA error: CUDA-capable device(s) is/are busy or unavailable", False),
    ],
)
def test_every_card_is_tried_and_one_that_is_only_in_use_passes(monkeypatch, message, is_fault):
    def run_kernel(card):
        if card == 1:
            raise RuntimeError(message)

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(cards, "_run_kernel", run_kernel)
    fault = cards.card_fault()
    assert (fault is not None) == is_fault
    if is_fault:
        assert f"card 1: {message[:40]}" in fault and "\n" not in fault


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_this_machine_s_cards_work():
    assert cards.card_fault() is None
