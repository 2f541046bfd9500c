"""What a worker does: train one configuration, fold by fold."""

from infra.resources import Request


def modules_to_preload(request: Request) -> tuple[str, ...]:
    """The modules that every process of an embedded Ray imports as it starts.

    Ray Train starts several small actors for each group of ranks, and PyTorch would only slow those down.
    """
    return ("sweeps.trials.preload",) if request.devices == 1 else ()
