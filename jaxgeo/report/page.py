"""One HTML page for one result or several, which needs no other file and runs no script."""

from collections.abc import Iterable
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

from jaxgeo.analyses.load import load
from jaxgeo.core.errors import InputError
from jaxgeo.report.chapters import CHAPTERS
from jaxgeo.report.command import equivalent_command, typed_command
from jaxgeo.report.markup import element, section, text
from jaxgeo.results.result import Result
from jaxgeo.results.store import REPORT, atomic_file, check_file
from jaxgeo.runtime.hosts import is_writer

Source = Result | str | PathLike[str]
_HEAD = """<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
"""


def write_report(
    results: Source | Iterable[Source],
    path: str | PathLike[str] = REPORT,
    *,
    overwrite: bool = False,
) -> Path:
    """Write one self-contained HTML page, whole or not at all, and return its path.

    Args:
        results: a result or the folder of a saved one, or a list of them.
        path: the page's file; if it is a folder, `report.html` in it.
        overwrite: replace a file that is already there.
    """
    path = Path(path, REPORT) if Path(path).is_dir() or str(path).endswith("/") else Path(path)
    opened = _opened(results)
    if is_writer():
        check_file(path, overwrite=overwrite)
        html = _page(opened)
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as partial:
            partial.write_text(html, encoding="utf-8")
    return path


def _opened(results: Any) -> list[Result]:
    several = isinstance(results, Iterable) and not isinstance(results, str)
    given = list(results) if several else [results]
    opened = [load(each) if isinstance(each, str | PathLike) else each for each in given]
    if not opened or any(getattr(each, "command", None) not in CHAPTERS for each in opened):
        raise InputError(f"A report takes results, or their folders, of: {', '.join(CHAPTERS)}.")
    return sorted(opened, key=lambda result: list(CHAPTERS).index(result.command))


def _page(results: list[Result]) -> str:
    style = files("jaxgeo.report").joinpath("page.css").read_text(encoding="utf-8")
    head = element("head", [_HEAD, text("title", _title(results[0])), element("style", [style])])
    links = [f'<a href="#part-{i}">{CHAPTERS[r.command].title}</a>' for i, r in enumerate(results)]
    articles = [f'<article id="part-{i}">{_article(r)}</article>' for i, r in enumerate(results)]
    contents = element("nav", links) if len(results) > 1 else ""
    body = element("body", [element("main", [contents, *articles])])
    return f'<!doctype html>\n<html lang="en">{head}{body}</html>\n'


def _title(result: Result) -> str:
    subject = result["settings"].get("response")
    return CHAPTERS[result.command].title + f": {subject}" * bool(subject)


def _article(result: Result) -> str:
    headline, notices = result._headline(), result["notices"]
    warnings = [text("strong", "Warnings"), element("ul", [text("li", each) for each in notices])]
    parts = [
        text("h1", _title(result)),
        text("p", _scope(result), "scope"),
        text("p", headline, "verdict") if headline else "",
        element("aside", warnings) if notices else "",
        *CHAPTERS[result.command].parts(result),
        section("To reproduce this", _command(result), _settings(result)),
    ]
    return "".join(parts)


def _scope(result: Result) -> str:
    settings = result["settings"]
    facts = [f"{result['n']:,} {'sites' if settings.get('coords') else 'rows'}"]
    if result.command == "cv":
        facts += [f"{settings['splits']:,} {settings['split_prior']} splits"]
    formulas = settings.get("formulas") or [settings.get("formula")]
    return " · ".join(filter(None, [*facts, *formulas]))


def _unbroken(command: str) -> str:
    """A browser would otherwise end a line at the hyphens of a flag."""
    return element("pre", [" ".join(text("span", word).rstrip() for word in command.split(" "))])


def _command(result: Result) -> str:
    if typed := typed_command(result):
        return _unbroken(typed)
    if equivalent := equivalent_command(result):
        points = " MAP is one of the map's points." * (result["settings"].get("map") == "at")
        note = text("p", f"DATA is a file of the table given to Python.{points}")
        return _unbroken(equivalent) + note
    return text("p", "This was made in Python. Run that script again with the settings below.")


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{name}={item}" for name, item in value.items()]
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _settings(result: Result) -> str:
    settings = result["settings"]
    pairs = [
        element("div", [text("dt", name), text("dd", _setting(value))])
        for name, value in settings.items()
        if value not in (None, {}, []) and (name, value) != ("formulas", [settings.get("formula")])
    ]
    versions = ", ".join(f"{name} {number}" for name, number in result["versions"].items())
    return element("dl", pairs) + text("p", f"Computed with {versions}.")
