import pytest
import torch
import torch.nn.functional as F

from lightning_modules.pooled_convolution import convolve_and_pool


@pytest.mark.parametrize("layout", [torch.channels_last, torch.contiguous_format])
@pytest.mark.parametrize(
    ("dims", "kernel", "padding", "pool"),
    [
        pytest.param((1, 19, 512), (11, 1), (5, 0), (3, 3), id="thin, in several parts"),
        pytest.param((4, 20, 40), (4, 1), (1, 0), (3, 2), id="thin and even"),
        pytest.param((2, 1, 40), (1, 1), (0, 0), (1, 2), id="one electrode"),
        pytest.param((12, 6, 41), (7, 2), (3, 0), (2, 2), id="tall"),
        pytest.param((3, 3, 41), (5, 3), (2, 1), (1, 2), id="tall and padded in time"),
        pytest.param((3, 4, 41), (4, 5), (1, 2), (3, 3), id="tall and even"),
    ],
)
def test_values_and_gradients_are_those_of_pytorch(dims, kernel, padding, pool, layout):
    torch.manual_seed(0)
    conv = torch.nn.Conv2d(dims[0], 16, kernel, padding=padding)
    x = torch.randn(9, *dims).to(memory_format=layout).requires_grad_()
    # Whole numbers add up without rounding, so that both sides pick the same maximum.
    with torch.no_grad():
        for tensor in (x, *conv.parameters()):
            tensor.mul_(20).round_()

    ours, theirs = convolve_and_pool(x, conv, pool), F.max_pool2d(conv(x), pool)
    assert "ConvolveAndPool" in ours.grad_fn.next_functions[0][0].name()
    torch.testing.assert_close(ours, theirs)
    upstream = torch.randn_like(ours).round()
    gradients = [torch.autograd.grad(side, (x, *conv.parameters()), upstream) for side in (ours, theirs)]
    torch.testing.assert_close(*gradients)
