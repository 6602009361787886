"""Text formats that are a plain table under a header of their own: GSLIB and USGS RDB."""

import re

from jaxgeo.dataset.cells import is_number, to_number

_RDB = re.compile(r"(?:#.*\n)*+(.*\n)\d*[sdn](?:\t\d*[sdn])+\t?\n", re.IGNORECASE)
_GSLIB = re.compile(r".*\n[ \t]*(\d{1,4})(?:[ \t]+[-+.\deE]+)*[ \t]*\n")


def plain_layout(text: str) -> tuple[str, str | None]:
    """The text with one row of names on top, and its delimiter if the format fixes that."""
    if rdb := _RDB.match(text):
        return rdb[1] + text[rdb.end() :], "\t"
    if (gslib := _GSLIB.match(text)) and (count := int(gslib[1])) > 1:
        *lines, body = text[gslib.end() :].split("\n", count)
        # Geo-EAS puts a unit after each name, set off by spaces.
        names = [re.split(r"\s\s|\t", line.strip())[0].replace('"', "") for line in lines]
        first = body.lstrip().partition("\n")[0].split()
        worded = all(name and not is_number(name.split()[0]) for name in names)
        numeric = all(to_number(cell, ".") is not None for cell in first)
        if len(names) == len(first) == count and worded and numeric:
            return " ".join(f'"{name}"' for name in names) + "\n" + body, " "
    return text, None
