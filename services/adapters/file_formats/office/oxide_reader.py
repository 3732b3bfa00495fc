"""Converts the formats that office-oxide reads best: PowerPoint's, and Word's older one."""

import base64
import io
from dataclasses import dataclass, field
from typing import Any, Literal

import office_oxide
import olefile

from services.adapters.file_formats import images
from services.adapters.file_formats.office import anydoc_reader
from services.adapters.file_formats.office.package import Package
from services.adapters.file_formats.rendition import Rendition, table_row

MAX_SPAN = 100  # more columns than these programs allow a table

Node = dict[str, Any]  # of office-oxide's model of a document


def render(
    content: bytes,
    name: Literal["doc", "ppt", "pptx"],
    package: Package | None,
    rendition: Rendition,
) -> None:
    try:
        document = office_oxide.Document.from_bytes(content, name).to_ir()
    except office_oxide.OfficeOxideError:
        anydoc_reader.render(content, package, rendition)
        rendition.warn(
            "It is an unusual kind of document. Headers, comments and charts may have been left "
            "out, and deleted text may be in it. Save it again to be sure."
        )
        return
    writer, passages = _Writer(), []
    for number, section in enumerate(document["sections"], 1):
        if name != "doc":
            writer.place = f" on slide {number}"
            passages.append(f"[Slide {number}{', hidden' if section.get('hidden') else ''}]")
        passages.append(writer.blocks(section.pop("elements", [])))
        for key, value in section.items():  # such as `speaker_notes` and `footer`
            if text := writer.blocks(value):
                passages.append(f"{key.replace('_', ' ').capitalize()}: {text}")
    text = "\n\n".join(filter(None, passages)) + "\n"
    rendition.write(text)
    if package:
        package.write_rest(text, rendition)
    elif any(path[0] == "ObjectPool" for path in olefile.OleFileIO(io.BytesIO(content)).listdir()):
        rendition.warn("Its embedded files were left out.")
    for warning in document["metadata"].get("warnings", ()):
        rendition.warn(f"Its reader reports: {warning}.")
    images.add_pictures(writer.pictures, rendition)


@dataclass
class _Writer:
    """Writes nodes as Markdown. Of a kind that it does not know, it writes all the text within."""

    place: str = ""
    pictures: list[tuple[str, bytes]] = field(default_factory=list)

    def blocks(self, nodes: object, separator: str = "\n") -> str:
        if isinstance(nodes, dict):
            return self._node(nodes)
        children = nodes if isinstance(nodes, list) else []
        return separator.join(filter(None, map(self.blocks, children)))

    def _node(self, node: Node) -> str:
        match node.get("type"):
            case "text":
                text = f"~~{node['text']}~~" if node.get("strikethrough") else node["text"]
                return f"[{text}]({node['hyperlink']})" if node.get("hyperlink") else str(text)
            case "line_break":
                return "\n"
            case "paragraph":
                return self.blocks(node.get("content"), "")
            case "heading":
                return f"{'#' * node.get('level', 1)} {self.blocks(node.get('content'), '')}"
            case "list":
                return self._list(node)
            case "table":
                return self._table(node)
            case "image":
                return self._picture(node)
            case "footnote" | "endnote" | "comment" as kind:
                return f"{node.get('marker') or kind}: {self.blocks(node.get('content'))}"
        texts = (value for key, value in node.items() if key in ("text", "content"))
        own = [text for text in texts if isinstance(text, str)]
        return "\n".join(filter(None, [*own, *map(self.blocks, node.values())]))

    def _list(self, node: Node) -> str:
        lines = []
        for number, item in enumerate(node.get("items", ()), node.get("start_number") or 1):
            marker = f"{number}." if node.get("ordered") else "-"
            text = self.blocks(item.get("content"))
            if nested := item.get("nested"):
                text += "\n" + self._list(nested)
            lines.append(f"{marker} {text}".replace("\n", "\n  "))
        return "\n".join(lines)

    def _table(self, node: Node) -> str:
        rows: list[list[str]] = []
        covered: set[tuple[int, int]] = set()  # by a cell that spans from above or from the left
        for top, row in enumerate(node.get("rows", ())):
            cells: list[str] = []
            rows.append(cells)
            for cell in row.get("cells", ()):
                while (top, len(cells)) in covered:
                    cells.append("")
                covered.update(
                    (top + down, len(cells) + across)
                    for down in range(min(cell.get("row_span", 1), MAX_SPAN))
                    for across in range(min(cell.get("col_span", 1), MAX_SPAN))
                )
                cells.append(self.blocks(cell.get("content")))
        width = max(map(len, rows), default=0)
        rows[1:1] = [["---"] * width]
        return "".join(table_row(row + [""] * (width - len(row))) for row in rows)

    def _picture(self, node: Node) -> str:
        label = f"picture {len(self.pictures) + 1}{self.place}"
        self.pictures.append((label, base64.b64decode(node.get("data") or "")))
        return f"[{': '.join(filter(None, (label, node.get('alt_text'))))}]"
