"""Files to upload, and a client for the routes that carry them."""

import gzip
import io
import random
import zipfile
from dataclasses import dataclass
from pathlib import Path

import httpx
import pillow_heif
from PIL import Image

from services.adapters.file_formats.conversion import examine
from services.adapters.file_formats.plain_text import TextDecoder
from tests.support.api import ApiError

SAMPLES = Path(__file__).parent.parent / "samples"


@dataclass
class Converted:
    kind: str
    mime_type: str
    text: str
    images: dict  # by their labels
    warnings: list


def converted(content, charset=""):
    """What a model would get of a file."""
    findings = examine(io.BytesIO(content), rendition := io.BytesIO(), charset)
    rendition.seek(0)
    text = rendition.read(findings.text_size).decode()
    if findings.type.encoding:
        text = TextDecoder(findings.type.encoding).decode(content, is_last=True)
    images = {i.label: Image.open(io.BytesIO(rendition.read(i.size))) for i in findings.images}
    return Converted(findings.type.kind, findings.type.mime_type, text, images, findings.warnings)


def sample(name):
    packed = SAMPLES / f"{name}.gz"
    return (
        gzip.decompress(packed.read_bytes()) if packed.exists() else (SAMPLES / name).read_bytes()
    )


def zipped(members, base=None):
    """A zip of these members, on top of those of another."""
    if base:
        old = zipfile.ZipFile(io.BytesIO(base))
        members = {name: old.read(name) for name in old.namelist()} | members
    with zipfile.ZipFile(output := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return output.getvalue()


def heic_of(width, height):
    pillow_heif.from_pillow(Image.new("RGB", (width, height))).save(output := io.BytesIO())
    return output.getvalue()


def scan_of(pages, kind="PDF"):
    first, *rest = (Image.new("1", (60, 80), number % 2) for number in range(pages))
    return encoded(first, kind, save_all=True, append_images=rest)


async def http(api, method, path, headers=None, **options):
    headers = ({"authorization": f"Bearer {api.token}"} if api.token else {}) | (headers or {})
    url = api.server.url.replace("/graphql", path)
    async with httpx.AsyncClient(trust_env=False, verify=False, timeout=60) as client:
        return await client.request(method, url, headers=headers, **options)


async def upload(api, session, *files, **options):
    """Each file is a name, its content, and perhaps a stated type. Gives a result for each."""
    parts = [("files[]", file) for file in files]
    body = (await http(api, "POST", f"/sessions/{session}/files", files=parts, **options)).json()
    if "errors" in body:
        raise ApiError(body["errors"][0])
    return body["results"]


async def stored(api, session, *files):
    results = await upload(api, session, *files)
    assert [result["error"] for result in results] == [None] * len(files)
    return [result["file"] for result in results]


def noise(width, height, kind="PNG"):
    """An image that does not compress."""
    pixels = random.Random(1).randbytes(width * height * 3)
    return encoded(Image.frombytes("RGB", (width, height), pixels), kind)


def encoded(image, kind, **options):
    output = io.BytesIO()
    image.save(output, kind, **options)
    return output.getvalue()


def pdf_saying(text, *annotations):
    drawing = f"BT /F 12 Tf 20 100 Td ({text}) Tj ET" if text else ""
    numbers = " ".join(f"{number} 0 R" for number in range(5, 5 + len(annotations)))
    objects = [
        f"<</Type/Catalog/Pages 2 0 R/AcroForm<</Fields[{numbers}]>>>>",
        "<</Type/Pages/Kids[3 0 R]/Count 1>>",
        f"<</Type/Page/Parent 2 0 R/MediaBox[0 0 400 200]/Contents 4 0 R/Annots[{numbers}]"
        "/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>>",
        f"<</Length {len(drawing)}>>stream\n{drawing}\nendstream",
        *(f"<</Type/Annot{each}>>" for each in annotations),
    ]
    body = "".join(f"{number} 0 obj\n{text}\nendobj\n" for number, text in enumerate(objects, 1))
    return f"%PDF-1.4\n{body}trailer<</Root 1 0 R>>\n%%EOF\n".encode()
