"""The bytes of a file and of its companions, from the disk or from inside an archive."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.readers import limits
from jaxgeo.dataset.wording import quoted, some

_COMPRESSED = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_DATA = re.compile(
    r"\.(shp|gpkg|fgb|geojson|parquet|xlsx?|[ct]sv|tab|dat|rdb|gslib|xyz|tiff?|asc|grd)$", re.I
)
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|read.?me|licen[cs]e|citation)|/$", re.I)


class File(NamedTuple):
    """A file's content.

    Attributes:
        source: what messages call it.
        companion: gives the content of the file that has this one's stem and another ending.
        chosen: `--layer` picked it from an archive.
    """

    source: str
    suffix: str
    raw: bytes
    companion: Callable[[str], bytes | None]
    chosen: bool = False


@contextmanager
def reading(path: str, form: str) -> Iterator[None]:
    """Other people's parsers fail on a damaged file in too many ways to list."""
    try:
        yield
    except (InputError, Warning, ImportError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {path} as {form} ({str(error)[:200]}). It may be damaged or protected by "
            "a password; save it again, or as CSV."
        ) from error


def contents(path: str, first: int | None = None) -> bytes:
    """A file of this computer: the whole of it, within the limit, or its `first` bytes."""
    if re.match(r"\w{2,10}://|/vsi\w+[/?]", path):
        raise InputError(f"{quoted(path)} is an address. Download the file, and name the copy.")
    try:
        file = Path(path).expanduser()
        size = file.stat().st_size
        if first is None:
            limits.check_bytes(path, size)
        with file.open("rb") as stream:
            raw = stream.read(first or (size if file.is_file() and size else limits.MOST_BYTES) + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and folder.") from None
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot open {path[:200]}: {cause}. Name a readable file.") from None
    limits.check_bytes(path, 0 if first else len(raw))
    return raw


def beside(path: str) -> Callable[[str], bytes | None]:
    def companion(ending: str) -> bytes | None:
        file = Path(path).expanduser()
        paths = (file.with_name(file.stem + each) for each in (ending, ending.upper()))
        return next((contents(str(each)) for each in paths if each.is_file()), None)

    return companion


def open_file(path: str, member: str | None = None) -> File:
    """Unpack it, if it is compressed or is an archive of one table."""
    raw = contents(path)
    for mark, module in _COMPRESSED.items():
        if re.match(mark, raw):
            with reading(path, module), import_module(module).open(io.BytesIO(raw)) as unpacked:
                raw = unpacked.read(limits.MOST_BYTES + 1)
            limits.check_bytes(f"{path}, unpacked,", len(raw))
            break
    if raw.startswith(b"PK\x03\x04"):
        with reading(path, "an Excel workbook or a zip archive"):
            archive = open_zip(raw, path)
            if "xl/workbook.xml" not in archive.namelist():
                parts = {
                    part.filename: partial(_unzip, archive, part) for part in archive.infolist()
                }
                return _member(parts, path, member)
    if raw[257:262] == b"ustar" and b"\x00" in raw[:257]:
        with reading(path, "a tar archive"):
            return _member(_tar_parts(raw, path), path, member)
    return File(path, Path(path).suffix.lower(), raw, beside(path))


def open_zip(raw: bytes, source: str) -> zipfile.ZipFile:
    limits.check_members(source, raw.count(b"PK\x01\x02"))
    archive = zipfile.ZipFile(io.BytesIO(raw))
    limits.check_bytes(f"{source}, unpacked,", sum(part.file_size for part in archive.infolist()))
    # Python unpacks the other methods in one piece, whatever size the archive declares.
    if {part.compress_type for part in archive.infolist()} - {0, zipfile.ZIP_DEFLATED}:
        raise InputError(f"{source} is not compressed in the usual way. Unpack it yourself.")
    return archive


def _unzip(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bytes:
    with archive.open(part) as stream:
        return stream.read(part.file_size)


def _tar_parts(raw: bytes, source: str) -> dict[str, Callable[[], bytes]]:
    """Its ordinary files: no links, and nothing sparse."""
    import tarfile

    with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as archive:
        parts = list(islice(archive, limits.MOST_MEMBERS + 1))
    limits.check_members(source, len(parts))

    def content(part: tarfile.TarInfo) -> bytes:
        return raw[part.offset_data : part.offset_data + part.size]

    return {p.name: partial(content, p) for p in parts if p.isfile() and not p.issparse()}


def _member(parts: Mapping[str, Callable[[], bytes]], source: str, member: str | None) -> File:
    names = [name for name in parts if not _CLUTTER.search(name)]
    if {"mimetype", "[Content_Types].xml"} & set(names):
        raise InputError(f"{source} is a document, but no .xlsx workbook. Save it as that or CSV.")
    tables = [name for name in names if _DATA.search(name)] or names
    wanted = str(member).casefold()
    picked = [name for name in tables if wanted in _spellings(name)]
    picked = picked or [name for name in names if wanted in _spellings(name)[:2]]
    if len(picked or tables) != 1:
        choice = f"Pick one with --layer, from: {some(tables, 20)}." if tables else "It is empty."
        raise InputError(f"{source} does not hold exactly one table. {choice}")
    path = PurePosixPath(name := (picked or tables)[0])

    def unpack(name: str) -> bytes:
        with reading(source, "an archive"):
            return parts[name]()

    def companion(ending: str) -> bytes | None:
        sought = (name.removesuffix(path.suffix) + ending).casefold()
        return next((unpack(other) for other in names if other.casefold() == sought), None)

    return File(f"{source}/{name}", path.suffix.lower(), unpack(name), companion, bool(picked))


def _spellings(name: str) -> tuple[str, ...]:
    path = PurePosixPath(name.casefold())
    return str(path), path.name, path.stem
