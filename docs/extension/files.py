"""A page for each file outside docs/ that a page links to, so that the link works in the site."""

import os
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
GENERATED = DOCS / "generated"

_LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)(#[^)\s]*)?\)")
_LANGUAGES = {".py": "python", ".yaml": "yaml", ".cff": "yaml", ".toml": "toml"}


def write_page(page: Path, text: str) -> None:
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(text, "utf-8")


def write_pages() -> None:
    waiting = [page for page in DOCS.rglob("*.md") if not page.is_relative_to(GENERATED)]
    while waiting:
        origin = waiting.pop()
        for link in _LINK.finditer(_as_markdown(origin)):
            target = (_folder(origin) / link[1]).resolve()
            if (page := _in_site(target)) != target and not page.exists():
                text = with_site_links(_as_markdown(target), target, page)
                write_page(page, f"---\norphan: true\nnosearch: true\n---\n{text}")
                waiting.append(target)


def with_site_links(text: str, origin: Path, page: Path) -> str:
    """The text of ``origin``, with links that work from ``page``."""

    def moved(link: re.Match[str]) -> str:
        target = _in_site((_folder(origin) / link[1]).resolve())
        return f"]({Path(os.path.relpath(target, page.parent)).as_posix()}{link[2] or ''})"

    return _LINK.sub(moved, text)


def listing(name: str) -> str:
    """The text of a file, which is named from the project's root."""
    language = _LANGUAGES.get(Path(name).suffix, "text")
    return f"```{{literalinclude}} /../{name}\n:language: {language}\n```\n"


def _in_site(target: Path) -> Path:
    """A missing file is left as it is, for Sphinx to report."""
    if target.is_relative_to(DOCS) or not target.exists():
        return target
    return GENERATED / "files" / f"{target.relative_to(ROOT).as_posix().replace('.', '-')}.md"


def _folder(path: Path) -> Path:
    return path if path.is_dir() else path.parent


def _as_markdown(path: Path) -> str:
    if path.suffix == ".md":
        return path.read_text("utf-8")
    name = path.relative_to(ROOT).as_posix()
    if path.is_file():
        return f"# `{name}`\n\n{listing(name)}"
    held = sorted(each.name for each in path.iterdir() if each.suffix in _LANGUAGES)
    return f"# `{name}/`\n\n" + "".join(f"- [`{each}`]({each})\n" for each in held)
