"""Reads an uploaded skill, and packs its files in one normal form."""

import hashlib
import io
import re
import stat
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import PurePosixPath

import pyjson5

from services.common.errors import BadInputError, TooLargeError
from services.common.loose_json import Json
from services.common.text import shorten, storable

MAX_ZIP_BYTES = 20 << 20
MAX_UNPACKED_BYTES = 50 << 20
MAX_FILES = 2000
MAX_MANIFEST_BYTES = 256_000  # OpenClaw skips a longer one
MAX_FRONT_MATTER = 32_000
MAX_REQUIREMENTS = 100
MANIFEST = "SKILL.md"

_NAME = re.compile(r"[A-Za-z0-9][\w .-]{0,63}", re.ASCII)
_FRONT_MATTER = re.compile(r"---[ \t]*\n(.*?)\n---[ \t]*(\n|\Z)", re.DOTALL)
# What an archiver or an operating system adds, and is no part of the skill.
_CLUTTER = re.compile(r"(.*/)?(__MACOSX/.*|\.git/.*|\.DS_Store|Thumbs\.db|\._[^/]*)", re.DOTALL)


class RequirementKind(StrEnum):
    """Each value is OpenClaw's key for the kind."""

    PROGRAM = "bins"
    ANY_PROGRAM = "anyBins"
    VARIABLE = "env"
    CONFIG = "config"
    SYSTEM = "os"


@dataclass(frozen=True)
class Requirement:
    kind: RequirementKind
    name: str


@dataclass(frozen=True)
class SkillFile:
    path: str
    content: bytes = field(repr=False)
    is_executable: bool = False


@dataclass(frozen=True)
class SkillPackage:
    name: str
    description: str
    requirements: list[Requirement]
    paths: list[str]
    size: int
    digest: str
    zipped: bytes = field(repr=False)


def requirements_in(lists: Json) -> list[Requirement]:
    requirements = [
        Requirement(kind, shorten(name.text(), 200))
        for kind in RequirementKind
        for name in (lists[kind] if isinstance(lists[kind].value, list) else [lists[kind]])
        if name.text()
    ]
    return requirements[:MAX_REQUIREMENTS]


def package_of_zip(content: bytes) -> SkillPackage:
    # Count the entries first, since zipfile holds them all. Most may be clutter, such as `.git`.
    _require_within_limits(content.count(b"PK\1\2") // 20, 0)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return package_of(list(_files_in(archive)))
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError, OSError):
        raise BadInputError("That is no zip, or a damaged one. Zip the skill's folder.") from None


def package_of(given: Sequence[SkillFile]) -> SkillPackage:
    files = {_clean_path(file.path): file for file in given if not _is_clutter(file.path)}
    _require_within_limits(len(files), sum(len(file.content) for file in files.values()))
    manifest = _find_manifest(list(files))
    folder, text = manifest[: -len(MANIFEST)], _text_of(files.pop(manifest).content)
    if outside := [path for path in files if not path.startswith(folder)]:
        raise _refuse(f"{outside[0]} is outside the skill's folder, {folder}. Upload that alone")
    files = {path.removeprefix(folder): file for path, file in files.items()}
    files[MANIFEST] = SkillFile(MANIFEST, text.encode())
    folders = {str(parent) for path in files for parent in PurePosixPath(path).parents}
    if clashes := files.keys() & folders:
        raise _refuse(f"{min(clashes)} is both a file and a folder")
    packed, digest = io.BytesIO(), hashlib.sha256()
    with zipfile.ZipFile(packed, "w") as archive:
        for path, file in sorted(files.items()):
            entry = zipfile.ZipInfo(path)
            entry.external_attr = (0o755 if file.is_executable else 0o644) << 16
            archive.writestr(entry, file.content, zipfile.ZIP_DEFLATED)
            digest.update(repr((path, file.is_executable, len(file.content))).encode())
            digest.update(file.content)
    size = sum(len(file.content) for file in files.values())
    return SkillPackage(
        *_describe(text), sorted(files), size, digest.hexdigest(), packed.getvalue()
    )


def _files_in(archive: zipfile.ZipFile) -> Iterator[SkillFile]:
    entries = [
        entry
        for entry in archive.infolist()
        if not (entry.filename.endswith(("/", "\\")) or _is_clutter(entry.filename))
    ]
    _require_within_limits(len(entries), sum(entry.file_size for entry in entries))
    for entry in entries:
        path, mode = entry.filename, entry.external_attr >> 16
        with suppress(UnicodeError):  # macOS writes UTF-8 without saying so
            path = path if entry.flag_bits & 0x800 else path.encode("cp437").decode()
        if entry.flag_bits & 1:
            raise _refuse("The zip is encrypted. Make one without a password")
        if stat.S_ISLNK(mode):
            raise _refuse(f"{path} is a link. Put the file itself there")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise _refuse("The zip has an unusual compression. Make it with Deflate")
        with archive.open(entry) as file:
            yield SkillFile(path, file.read(entry.file_size + 1), bool(mode & 0o100))


def _is_clutter(path: str) -> bool:
    return bool(_CLUTTER.fullmatch(path.replace("\\", "/")))


def _require_within_limits(count: int, size: int) -> None:
    if count > MAX_FILES or size > MAX_UNPACKED_BYTES:
        raise TooLargeError(
            f"A skill may have {MAX_FILES:,} files, of {MAX_UNPACKED_BYTES >> 20} MiB together."
        )


def _clean_path(typed: str) -> str:
    parts = [part for part in typed.replace("\\", "/").split("/") if part not in ("", ".")]
    is_odd = storable(typed) != typed or any(len(part.encode()) > 255 for part in parts)
    if (
        not 0 < len(parts) <= 50
        or is_odd
        or typed[0] in "/\\"
        or {"..", ".roost-incoming"} & {*parts}
    ):
        raise _refuse(f"{shorten(storable(typed), 200)} is no path within the skill's folder")
    return "/".join(parts)


def _find_manifest(paths: list[str]) -> str:
    found = [path for path in paths if path.rpartition("/")[2].lower() == MANIFEST.lower()]
    found.sort(key=lambda path: path.count("/"))
    if not found:
        raise _refuse(f"A skill is a folder with a {MANIFEST}, and this has none")
    if len(found) > 1 and found[0].count("/") == found[1].count("/"):
        raise _refuse(f"This has several skills, such as {found[0]} and {found[1]}. Upload each")
    return found[0]


def _text_of(content: bytes) -> str:
    from services.adapters.file_formats import plain_text
    from services.adapters.file_formats.findings import UnreadableError

    with suppress(UnreadableError):
        text, doubt = plain_text.decode(content[: 4 * MAX_MANIFEST_BYTES])
        text = text.lstrip()
        if max(len(text.encode()), len(content) // 4) > MAX_MANIFEST_BYTES:
            raise TooLargeError(f"{MANIFEST} may have {MAX_MANIFEST_BYTES:,} bytes at most.")
        if doubt:
            raise BadInputError(f"Save {MANIFEST} as UTF-8. {doubt}")
        # YAML does not take the no-break spaces of text that was pasted from a page.
        block = _FRONT_MATTER.match(text[:MAX_FRONT_MATTER])
        return block[0].replace("\xa0", " ") + text[block.end() :] if block else text
    raise _refuse(f"{MANIFEST} is not text")


def _describe(text: str) -> tuple[str, str, list[Requirement]]:
    if not (block := _FRONT_MATTER.match(text[:MAX_FRONT_MATTER])):
        raise _refuse(f"{MANIFEST} must begin with `name` and `description`, between lines of ---")
    matter = _parse_front_matter(block[1])
    name, description = matter["name"].text().strip(), matter["description"].text().strip()
    if not _NAME.fullmatch(name):
        raise _refuse(f"The `name` in {MANIFEST} must have up to 64 letters, digits and hyphens")
    if not description:
        raise _refuse(f"{MANIFEST} has no `description`, by which a model chooses the skill")
    metadata = matter["metadata"]
    if inline := re.search("^metadata:(.*:.*)", block[1], re.MULTILINE):
        metadata = Json(inline[1])  # which OpenClaw reads as JSON5 only
    with suppress(pyjson5.Json5Exception):
        metadata = Json(pyjson5.decode(metadata.text(), maxdepth=32))
    if "requires" in block[1].partition("\nmetadata:")[2] and not metadata.names():
        raise _refuse(f"OpenClaw cannot read the `metadata` in {MANIFEST}. Write it as JSON")
    own = metadata["openclaw"] or metadata["clawdbot"]
    lists = {kind: own["requires"][kind].value for kind in own["requires"].names()}
    return name, shorten(description, 4000), requirements_in(Json(lists | {"os": own["os"].value}))


def _parse_front_matter(block: str) -> Json:
    """Like OpenClaw, read single lines if it is not YAML, as with a colon in the description."""
    import yaml  # type: ignore[import-untyped,unused-ignore]  # late, to keep the start quick

    with suppress(yaml.YAMLError, RecursionError, ValueError):
        if not any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(block)):
            return Json(yaml.load(block, yaml.BaseLoader))
    lines = re.findall(r"^([\w-]+):[ \t]*(.*)$", block, re.MULTILINE)
    return Json({key: value.strip().strip("\"'") for key, value in lines})


def _refuse(problem: str) -> BadInputError:
    return BadInputError(f"{problem}.", reason="INVALID_SKILL")
