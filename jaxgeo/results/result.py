"""What every analysis returns: a JSON document, and arrays too large to print."""

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxgeo.results.display import Section, printable
from jaxgeo.results.store import save_folder

if TYPE_CHECKING:
    import pandas as pd


def jsonable(value: Any) -> Any:
    """Plain lists, dicts and numbers, with `None` for whatever is not finite."""
    if type(value) in (int, str) or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        plain = kinds <= {int, str} or (kinds == {float} and math.isfinite(sum(value)))
        return list(value if plain else map(jsonable, value))
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        finite = np.isfinite(value)
        return (
            value if finite.all() else np.where(finite, value.astype(object), np.array(None))
        ).tolist()
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The outcome of an analysis. Index it by the keys that `--json` prints."""

    command: ClassVar[str]
    _document: dict[str, Any]
    _arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def __getitem__(self, key: str) -> Any:
        return self._document[key]

    def __contains__(self, key: str) -> bool:
        return key in self._document

    def to_dict(self) -> dict[str, Any]:
        """A copy of the document that `--json` prints."""
        return jsonable(self._document)

    def to_frame(self) -> "pd.DataFrame":
        """The main table, unrounded."""
        raise NotImplementedError

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a folder that `jaxgeo.load` reads. It appears whole or not at all."""
        save_folder(folder, self._document, self._arrays, overwrite=overwrite)

    def _group(self, name: str) -> dict[str, np.ndarray]:
        """The arrays saved as `name/KEY`."""
        parts = ((key.partition("/"), array) for key, array in self._arrays.items())
        return {key: array for (group, _, key), array in parts if group == name}

    def _sections(self) -> list[Section]:
        """The summary that the terminal, a notebook and the report all show."""
        raise NotImplementedError

    def _headline(self) -> str:
        """The finding in plain words, if there is one, to open a notebook cell or a report."""
        return ""

    def __repr__(self) -> str:
        return "\n\n".join(section.text() for section in self._sections())

    def _repr_html_(self) -> str:
        headline = html.escape(printable(self._headline()))
        opening = [f"<p><strong>{headline}</strong></p>"] if headline else []
        for notice in self["notices"]:
            opening.append(f"<p><em>Warning: {html.escape(printable(notice))}</em></p>")
        sections = [
            replace(section, note="") if section.note == self._headline() else section
            for section in self._sections()
        ]
        # These classes stop Jupyter's MathJax from reading users' dollar signs as mathematics.
        body = "\n".join(opening + [section.html() for section in sections])
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
