"""Check every cell's options before any work, by starting its command and stopping it at once.

A command checks all its input before it announces its first stage, so no check is written twice.
"""

from typing import Any

from jaxgeo.core.errors import InputError
from jaxgeo.core.progress import listening
from jaxgeo.studies.analyses import call
from jaxgeo.studies.design import Cell, Design
from jaxgeo.studies.identity import digest
from jaxgeo.studies.scenarios import DataFile


class _Accepted(Exception):
    """The command has begun to compute."""


def _stop(*_: Any) -> None:
    raise _Accepted


def _complaint(cell: Cell, options: dict[str, Any]) -> str | None:
    try:
        with listening(_stop):
            call(cell.analysis.command, cell.scenario.source.placeholder(), options, 0)
    except _Accepted:
        return None
    except InputError as error:
        return str(error)
    except (TypeError, AttributeError) as error:
        return f"Its value is of the wrong type ({error})."
    return None


def _key_at_fault(cell: Cell, complaint: str) -> str:
    """The key without which the complaint goes away; of several, one that it mentions."""
    origins = cell.analysis.point.origins
    suspects = [
        key
        for key in cell.analysis.options
        if _complaint(cell, {k: v for k, v in cell.options.items() if k != key}) != complaint
    ]
    suspects.sort(key=lambda key: str(cell.options[key]) not in complaint)
    return origins[suspects[0]] if suspects else f"analyses.{cell.analysis.point.name}"


def check_options(design: Design) -> None:
    seen = set()
    for cell in design.first_cells():
        source = cell.scenario.source
        data = source.identity() if isinstance(source, DataFile) else source.n
        if (trial := digest(data, cell.analysis.command, cell.options)) in seen:
            continue
        seen.add(trial)
        if (complaint := _complaint(cell, cell.options)) is not None:
            where = f"scenario {cell.scenario.point.name}, {source.n:,} sites"
            raise InputError(f"{_key_at_fault(cell, complaint)} (on {where}): {complaint}")
