"""Take the training subjects' ids and the training machine's paths out of what is exported."""

import json
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any

from eegsweep_settings import user_code, user_files
from sweeps.inference.bundle import Bundle, Description
from sweeps.spec.loading import references_in

_FOLDERS = re.compile(r"""(?<![\w./)\]])(?:~?/|[A-Za-z]:\\+)(?:[\w.@-][^\s`'",/\\]*[/\\]+)+""")
"""An absolute path, up to its last part."""
_LISTS_NAMES = re.compile(r"duplicates: FLAGGED|have no window left|^- Left out|have the id of a training subject")
_WITH_FREE_TEXT = ("Audit", "Limits")
_SHORTEST_ID = 3


def shareable_bundle(bundle: Bundle) -> Bundle:
    """A bundle with the same predictions. It keeps only the user's code that the members run, so not a dataset's."""
    about = bundle.description
    stored = about.model_dump(mode="json")
    stored["code"] = user_files.entries(about.code)
    for reference in references_in(stored["members"]):
        stored["code"] |= user_code.needed_by(reference, about.code)
    stored["hints"].pop("rows", None)  # The cells that mark one subject's rows in a table.
    renamed: dict[str, str] = {}
    for key, name in user_files.entries(about.code).items():
        if _is_absolute(text := key.removeprefix(user_files.PREFIX)):
            renamed |= {text: name, key: user_files.PREFIX + name}
    stored = _mapped(stored, lambda text: renamed.get(text, text))
    for member in stored["members"]:  # Prediction opens no file that only training named.
        member["train"] = _mapped(member["train"], _without_folder)
    screener = bundle.screener and shareable_bundle(bundle.screener)
    return replace(bundle, description=Description.model_validate(stored), screener=screener)


def shareable_card(card: str, about: Description, subjects: Collection[str]) -> str:
    """`about` is the description as it was registered."""
    paths: list[str] = []
    _mapped([[member.model_dump(mode="json") for member in about.members], about.code], paths.append)
    for path in sorted(filter(_is_absolute, paths), key=len, reverse=True):  # These may hold spaces.
        card = card.replace(path, _without_folder(path))
    lines, section, ids = [], "", _ids(subjects)
    for line in _FOLDERS.sub("", card).splitlines():
        if line.startswith("#"):
            section = line.lstrip("# ")
        elif section in _WITH_FREE_TEXT and (_LISTS_NAMES.search(line) or ids.search(line.replace("\\", ""))):
            verdict = re.match(r"- [\w\\]+: (?:clear|FLAGGED|not checked)(?=\.)", line)
            head = verdict[0] if verdict else re.split(r": | \(", line)[0]
            head = "- A note" if head == line or ids.search(head.replace("\\", "")) else head
            line = f"{head}. The details name subjects or recordings, and are not exported."
        lines.append(line)
    return "\n".join([*lines, ""])


def shareable_requirement(line: str) -> str:
    """A package from a folder of this machine is looked for beside the model, and never in an index."""
    name, _, place = line.partition(" @ ")
    return f"./packages/{name}" if "file:" in place else line


def remaining(bundle: Bundle, subjects: Collection[str]) -> Iterator[str]:
    """Warnings about the user's own code and settings, which cannot be changed without changing the model."""
    about, ids = bundle.description, _ids(subjects)
    settings = json.dumps([[member.model, member.pipeline.model_dump(mode="json")] for member in about.members])
    for place, text in {**user_files.code_only(about.code), "The model's settings": settings}.items():
        for what, found in (("a path", _FOLDERS.search(text)), ("a subject's id", ids.search(text))):
            if found:
                yield f"{place}: {found[0]} looks like {what}, and is exported unchanged. Check it before you share it."
    if bundle.screener:
        yield from remaining(bundle.screener, subjects)


def _ids(subjects: Collection[str]) -> re.Pattern[str]:
    """Numbers and very short ids would match ordinary text. Lines that list them are recognised by their wording."""
    names = {name for subject in subjects for name in (subject, subject.rpartition("/")[2])}
    wanted = sorted(name for name in names if len(name) >= _SHORTEST_ID and not name.isdigit())
    return re.compile(rf"(?<![^\W_])(?:{'|'.join(map(re.escape, wanted)) or '(?!)'})(?![^\W_])")


def _is_absolute(text: str) -> bool:
    return "\n" not in text and len(text) > 1 and (text.startswith("~/") or bool(PureWindowsPath(text).root))


def _without_folder(text: str) -> str:
    return PureWindowsPath(text).name if _is_absolute(text) else text


def _mapped(value: Any, change: Callable[[str], Any]) -> Any:
    """Every text of a JSON document, its keys included."""
    if isinstance(value, dict):
        return {change(key): _mapped(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_mapped(item, change) for item in value]
    return change(value) if isinstance(value, str) else value
