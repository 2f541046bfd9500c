"""Validate a section of a spec, and say what is wrong in the spec's own words."""

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from sweeps.errors import Refused, choices

Settings = TypeVar("Settings", bound=BaseModel)


def checked(settings: type[Settings], values: Any, section: str = "") -> Settings:
    try:
        return settings.model_validate(values)
    except ValidationError as error:
        messages: dict[str, list[str]] = {}
        for problem in error.errors():
            owner, path = _locate(settings, problem["loc"])
            where = ".".join(filter(None, [section, *path]))
            if problem["type"] == "extra_forbidden":
                text = f"no such setting. {choices(problem['loc'][-1], owner.model_fields)}"
            elif problem["type"] == "missing" and problem["loc"][-1] == path[-1]:
                text = "it is required. Add it."
            elif problem["type"] == "value_error":
                text = problem["msg"].removeprefix("Value error, ").rstrip(".") + "."
            else:
                wanted = problem["msg"].replace("Input should", "It should").replace("valid tuple", "list")
                wanted = wanted.replace("valid dictionary", "section of `key: value` lines")
                text = f"{str(problem['input'])[:80]} will not do. {wanted}."
            messages.setdefault(where, []).append(text)
        lines = [
            texts[0] if texts[0].startswith(f"{section}.") else f"{where}: {texts[0]}"
            for where, texts in messages.items()
        ]
        raise Refused("\n".join(lines)) from None


def _locate(settings: type[BaseModel], location: tuple[int | str, ...]) -> tuple[type[BaseModel], list[str]]:
    """The settings that own the fault and the keys that lead to it, without pydantic's marks for unions."""
    path = []
    for step in location:
        if isinstance(step, int):
            continue
        path.append(step)
        field = settings.model_fields.get(step)
        kinds = (field.annotation, *get_args(field.annotation)) if field else ()
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if not inner:
            break
        settings = inner[0]
    return settings, path
