"""MkDocs hooks that publish the files to which the pages link outside `docs/`, such as the examples.

A link like `../examples/ica_step` works in the repository, but has no target in the site. Each such target therefore
becomes a page under `repository/`. A link to something that does not exist is left as it is, so that a strict build
fails on it.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).resolve().parents[2]
_DOCS = _ROOT / "docs"
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_LANGUAGES = {".py": "python", ".yaml": "yaml", ".yml": "yaml", ".toml": "toml", ".sbatch": "sh", ".ini": "ini"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    waiting = [_ROOT / "CONTRIBUTING.md"]  # The navigation lists it.
    for page in _DOCS.rglob("*.md"):
        waiting += _outside(page.read_text(encoding="utf-8"), page.parent)
    while waiting:
        source = waiting.pop()
        address = _published(source).relative_to(_DOCS).as_posix()
        if files.get_file_from_path(address) is None:
            text = _as_markdown(source)
            waiting += _outside(text, source.parent)
            files.append(File.generated(config, address, content=_relinked(text, source, _published(source))))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    source = _DOCS / page.file.src_uri
    return markdown if page.file.generated_by else _relinked(markdown, source, source)


def _target(link: str, folder: Path) -> Path | None:
    """The file or folder of the repository that a link names. A folder's README stands for the folder."""
    path = (folder / link).resolve()
    if not (path.exists() and path.is_relative_to(_ROOT)):
        return None
    return path / "README.md" if (path / "README.md").exists() else path


def _outside(markdown: str, folder: Path) -> list[Path]:
    targets = [_target(link, folder) for link in _LINK.findall(markdown)]
    return [target for target in targets if target and not target.is_relative_to(_DOCS)]


def _published(source: Path) -> Path:
    """Where a file or folder would lie if it were a page in `docs/`."""
    if source.is_relative_to(_DOCS):
        return source
    parts = [part.lstrip(".") for part in source.relative_to(_ROOT).parts]  # MkDocs skips hidden files.
    return _DOCS / "repository" / f"{'/'.join(parts).removesuffix('.md')}.md"


def _relinked(markdown: str, source: Path, page: Path) -> str:
    def relink(link: re.Match[str]) -> str:
        target = _target(link[0], source.parent)
        return Path(os.path.relpath(_published(target), page.parent)).as_posix() if target else link[0]

    return _LINK.sub(relink, markdown)


def _as_markdown(source: Path) -> str:
    if source.suffix == ".md":
        return source.read_text(encoding="utf-8")
    parts = [f"# {source.relative_to(_ROOT).as_posix()}"]
    for file in sorted(filter(Path.is_file, source.iterdir())) if source.is_dir() else [source]:
        if source.is_dir():
            parts.append(f"## {file.name}")
        parts.append(f"````{_LANGUAGES.get(file.suffix, 'text')}\n{file.read_text(encoding='utf-8').rstrip()}\n````")
    return "\n\n".join(parts)
