"""How every package validates settings and answers an unknown name. It is private, and imports no other package.

pydantic is imported on first use, so that `eegsweep --help` does not wait for it.
"""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, TypeVar, get_args

if TYPE_CHECKING:
    from pydantic import BaseModel

Settings = TypeVar("Settings", bound="BaseModel")


def choices(name: object, known: Iterable[str]) -> str:
    """Return the advice that follows an unknown name: the closest known name, and then all the known names."""
    by_folded = {option.casefold(): option for option in known}
    near = get_close_matches(str(name).casefold(), by_folded, 1)
    suggestion = f"Did you mean {by_folded[near[0]]}? " if near else ""
    return f"{suggestion}Choose from: {', '.join(by_folded.values())}." if by_folded else "There are none yet."


def later_setting(default: Any) -> Any:
    """Declare a setting that is omitted from dumps at its default, so that adding it does not change stored keys."""
    from pydantic import Field

    return Field(default=default, exclude_if=lambda value: value == default)


def validated(settings: type[Settings], values: Any, section: str, error: type[Exception]) -> Settings:
    """Validate `values`, or raise `error` with one line for each invalid key. `section` is put before each key."""
    from pydantic import ValidationError

    try:
        return settings.model_validate(values)
    except ValidationError as invalid:
        messages: dict[str, str] = {}
        for problem in invalid.errors():
            owner, path = _locate(settings, problem["loc"])
            if problem["type"] == "extra_forbidden":
                text = f"no such setting. {choices(problem['loc'][-1], owner.model_fields)}"
            elif problem["type"] == "missing" and problem["loc"][-1] == path[-1]:
                text = "it is required. Add it."
            elif problem["type"] == "value_error":
                text = problem["msg"].removeprefix("Value error, ").rstrip(".") + "."
            else:
                wanted = problem["msg"].replace("Input should", "It should").replace("valid tuple", "list")
                wanted = wanted.replace("valid dictionary", "section of `key: value` lines")
                text = f"{str(problem['input'])[:80]} is not valid. {wanted}."
            messages.setdefault(".".join(filter(None, [section, *path])), text)
        lines = [text if text.startswith(f"{section}.") else f"{key}: {text}" for key, text in messages.items()]
        raise error("\n".join(lines)) from None


def _locate(settings: "type[BaseModel]", location: tuple[int | str, ...]) -> "tuple[type[BaseModel], list[str]]":
    """The settings class that owns an invalid value and the keys that lead to it, without pydantic's union tags."""
    from pydantic import BaseModel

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
