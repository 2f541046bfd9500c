"""Python objects, such as a fitted scikit-learn pipeline, as a tensor of bytes. skops does it, without pickle."""

from typing import Any

import torch
from torch import Tensor

from eegsweep_settings.user_code import describe
from lightning_modules.errors import ModelError

_TENSOR = "torch.Tensor"


def pack(value: Any, what: str) -> Tensor:
    """`what` names the value in the error."""
    import skops.io

    try:
        data = skops.io.dumps(_without_tensors(value))
        packed = torch.frombuffer(bytearray(data), dtype=torch.uint8)
        unpack(packed)  # skops writes some things that it cannot read, such as a lambda.
    except Exception as error:
        raise ModelError(
            f"model.kind: {what} cannot be stored without pickle ({describe(error)}), so it could not be promoted. "
            "Keep its state in arrays and plain objects, and define its functions and classes at the top of a file."
        ) from error
    return packed


def unpack(packed: Tensor) -> Any:
    import skops.io

    data = packed.cpu().numpy().tobytes()
    # Trusting all types is safe: only the user's own models have such objects, and loading one runs their code anyway.
    return _with_tensors(skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data)))


def _without_tensors(value: Any) -> Any:
    if isinstance(value, Tensor):
        exact = value.float() if value.dtype == torch.bfloat16 else value
        return {_TENSOR: str(value.dtype).removeprefix("torch."), "values": exact.numpy(force=True)}
    if isinstance(value, dict):
        return {key: _without_tensors(item) for key, item in value.items()}
    return type(value)(map(_without_tensors, value)) if type(value) in (list, tuple) else value


def _with_tensors(value: Any) -> Any:
    if isinstance(value, dict) and _TENSOR in value:
        return torch.tensor(value["values"], dtype=getattr(torch, value[_TENSOR]))
    if isinstance(value, dict):
        return {key: _with_tensors(item) for key, item in value.items()}
    return type(value)(map(_with_tensors, value)) if type(value) in (list, tuple) else value
