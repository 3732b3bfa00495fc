"""Files to upload, and a client for the routes that carry them."""

import io
import random

import httpx
from PIL import Image

from tests.support.api import ApiError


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


def pdf_saying(text):
    drawing = f"BT /F 12 Tf 20 100 Td ({text}) Tj ET"
    objects = [
        "<</Type/Catalog/Pages 2 0 R>>",
        "<</Type/Pages/Kids[3 0 R]/Count 1>>",
        "<</Type/Page/Parent 2 0 R/MediaBox[0 0 400 200]/Contents 4 0 R"
        "/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>>",
        f"<</Length {len(drawing)}>>stream\n{drawing}\nendstream",
    ]
    body = "".join(f"{number} 0 obj\n{text}\nendobj\n" for number, text in enumerate(objects, 1))
    return f"%PDF-1.4\n{body}trailer<</Root 1 0 R>>\n%%EOF\n".encode()
