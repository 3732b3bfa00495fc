"""Finds what the readers pass over in an Office Open XML or OpenDocument file, a zip of parts."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring, iterparse

from services.adapters.file_formats.archives import BLOCK
from services.adapters.file_formats.rendition import Rendition

# Parts whose text is not in the body, and how it is introduced.
_LABELS = {
    re.compile(r"word/header\w*\.xml"): "Page header",
    re.compile(r"word/footer\w*\.xml"): "Page footer",
    re.compile(r"styles\.xml"): "Page header or footer",
    re.compile(r"\w+/diagrams/data\w*\.xml"): "In a diagram",
    re.compile(r"xl/drawings/drawing\w*\.xml"): "In a text box",
    re.compile(r"xl/charts/chart\w*\.xml"): "In a chart",
}
_BODY = re.compile(
    r"content\.xml|word/(document|footnotes|endnotes)\w*\.xml|(word|ppt)/charts/chart\w*\.xml"
    r"|ppt/(slides|notesSlides)/\w+\.xml"
)
_COMMENTS = re.compile(
    r"content\.xml|word/comments\.xml|(ppt|xl)/(\w*omments/\w+|comments\d*)\.xml"
)
_PICTURES = re.compile(
    r"(?i)(?!Thumbnails/|docProps/).+\.(png|jpe?g|gif|webp|bmp|tiff?|[ew]mf|svg)"
)
_COMMENT_TAGS = ("comment", "annotation", "cm", "threadedComment")
# Deleted text, a drawing's copy for older programs, and fields that are filled in when shown.
_NOT_TEXT = ("del", "moveFrom", "tracked-changes", "Fallback", "fld", "page-number", "sheet-name")
_SPACES = ("tab", "br", "cr", "s", "line-break")
_TRACKED = rb"<w:(ins|del|moveTo) |<text:changed-region"
_WORD = re.compile(r"[^\W_]+")


@dataclass(frozen=True)
class Package:
    """The parts of a zipped office file."""

    archive: zipfile.ZipFile

    def names(self, pattern: str | re.Pattern[str]) -> list[str]:
        """List the parts that match, with `slide2` before `slide10`."""
        matching = (name for name in self.archive.namelist() if re.fullmatch(pattern, name))
        return sorted(matching, key=lambda name: (len(name), name))

    def write_rest(self, converted: str, rendition: Rendition) -> None:
        """Write the headers, comments and links, and any paragraph that `converted` lacks."""
        try:
            if lines := dict.fromkeys(self._rest(converted)):
                rendition.write("\n[Outside the main text]\n" + "\n".join(lines) + "\n")
            self._warn(rendition)
        except ParseError:
            rendition.warn("A part of it is damaged, so some of its text may have been left out.")

    def _rest(self, converted: str) -> list[str]:
        known = set(_WORD.findall(re.sub(r"[*~\\]", "", converted)))
        lines = [
            f"{label}: {text}"
            for pattern, label in _LABELS.items()
            for name in self.names(pattern)
            for text in _paragraphs(self._root_of_text(name))
        ]
        lines += self._comments()
        lines += (
            f"Other text: {text}"
            for name in self.names(_BODY)
            for text in self._streamed_paragraphs(name)
            if not known.issuperset(_WORD.findall(re.sub(r"[*~\\]", "", text)))
        )
        lines += (f"Link: {url}" for url in self._links() if url not in converted)
        return lines

    def holds(self, parts: str, pattern: bytes) -> bool:
        """Whether a short pattern is in any of these parts, which are read piece by piece."""
        for name in self.names(parts):
            with self.archive.open(name) as part:
                tail = b""
                while block := part.read(BLOCK):
                    if re.search(pattern, tail + block):
                        return True
                    tail = block[-100:]
        return False

    def pictures(self) -> list[bytes]:
        return [self.archive.read(name) for name in self.names(_PICTURES)]

    def related(self, part: str) -> dict[str, str]:
        """Map the ids of a part's relationships to the parts or addresses that they lead to."""
        folder, name = posixpath.split(part)
        listing = self.names(re.escape(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            each.get("Id", ""): each.get("Target", "")
            if each.get("TargetMode") == "External"
            else posixpath.normpath(posixpath.join("/", folder, each.get("Target", "")))[1:]
            for rels in listing
            for each in self._root(rels)
        }

    def _root(self, name: str) -> Element:
        root: Element = fromstring(self.archive.read(name))
        return root

    def _root_of_text(self, name: str) -> Element:
        root = self._root(name)
        if name == "styles.xml":  # whose other text is that of a master slide's placeholders
            areas = [each for each in root.iter() if re.match("header|footer", _tag(each))]
            root = Element("areas")
            root.extend(area for area in areas if "false" not in area.attrib.values())
        return root

    def _streamed_paragraphs(self, name: str) -> Iterator[str]:
        """Read a part that may be too large to hold, less its comments."""
        depth = 0  # within paragraphs, and within what is passed over
        with self.archive.open(name) as part:
            for event, element in iterparse(part, ("start", "end")):
                if (tag := _tag(element)) in ("p", "h", *_NOT_TEXT, *_COMMENT_TAGS):
                    depth += 1 if event == "start" else -1
                    if not depth and tag in ("p", "h"):
                        yield from _paragraphs(element)
                if event == "end" and not depth:
                    element.clear()

    def _comments(self) -> Iterator[str]:
        places = self._places()
        for name in self.names(_COMMENTS):
            if name == "content.xml" and not self.holds(name, b"annotation"):
                continue
            for comment in self._root(name).iter():
                if _tag(comment) in _COMMENT_TAGS:
                    attributes = {_local(key): value for key, value in comment.attrib.items()}
                    creators = (each.text for each in comment if _tag(each) == "creator")
                    author = attributes.get("author") or next(creators, None)
                    place = ", ".join(filter(None, (places.get(name), attributes.get("ref"))))
                    texts = [text for child in comment for text in _paragraphs(child)]
                    texts += (_text_of(each) for each in comment if _tag(each) == "text")
                    about = (f" by {author}" if author else "") + (f" on {place}" if place else "")
                    yield f"Comment{about}: {' '.join(texts).strip()}"

    def _places(self) -> dict[str, str]:
        """Map the parts that belong to a sheet or a slide to its name."""
        places: dict[str, str] = {}
        for main in self.names(r"xl/workbook\.xml|ppt/presentation\.xml"):
            parts = self.related(main)
            listed = [each for each in self._root(main).iter() if _tag(each) in ("sheet", "sldId")]
            for number, each in enumerate(listed, 1):
                ids = (value for key, value in each.attrib.items() if key.endswith("}id"))
                name = f'sheet "{each.get("name")}"' if each.get("name") else f"slide {number}"
                places |= dict.fromkeys(self.related(parts.get(next(ids, ""), "")).values(), name)
        return places

    def _links(self) -> Iterator[str]:
        for part in self.names(r"xl/worksheets/\w+\.xml|ppt/slides/\w+\.xml"):
            yield from (url for url in self.related(part).values() if ":" in url)

    def _warn(self, rendition: Rendition) -> None:
        if self.holds(r"content\.xml|word/document\w*\.xml", _TRACKED):
            rendition.warn("It has tracked changes, and is read as if all were accepted.")
        charts = self.names(r"\w+/charts/chart\w*\.xml")
        their_data = {part for chart in charts for part in self.related(chart).values()}
        objects = set(self.names(r"\w+/embeddings/.+|Object \d+(/content\.xml)?")) - their_data
        for count, what in (
            (len(self.names(r"xl/charts/chart\w*\.xml")), "charts"),
            (len(objects), "embedded files, charts or formulas"),
            (len(self.names(r"(?i).+\.(mp4|m4[av]|mp3|wav|wm[av]|mov|avi)")), "recordings"),
            (len(self.names(r"\w+/vbaProject\.bin")), "macro projects"),
        ):
            if count:
                rendition.warn(f"Its {what} ({count}) were left out.")


def _paragraphs(element: Element) -> Iterator[str]:
    tag = _tag(element)
    if tag in ("p", "h") and (text := " ".join(_text_of(element).split())):
        yield text
    if tag not in (*_NOT_TEXT, *_COMMENT_TAGS):
        for child in element:
            yield from _paragraphs(child)


def _text_of(element: Element) -> str:
    """Return an element's text, less that of the paragraphs within it."""
    is_text = "opendocument" in element.tag or _tag(element) in ("t", "text")
    pieces = [element.text or ""] if is_text else []
    for child in element:
        if _tag(child) in _SPACES:
            pieces.append(" ")
        elif _tag(child) not in ("p", "h", "note", "frame", *_NOT_TEXT, *_COMMENT_TAGS):
            pieces.append(_text_of(child))
        pieces.append((child.tail or "") if is_text else "")
    return "".join(pieces)


def _tag(element: Element) -> str:
    return _local(element.tag)


def _local(name: str) -> str:
    return name.rpartition("}")[2]
