"""Validates an image, and converts it to a small, upright JPEG if a model needs that."""

import io
import re
from typing import BinaryIO

from PIL import Image, ImageOps
from PIL.ExifTags import Base as Exif

from services.adapters.file_formats.findings import Findings, UnreadableError

SIGNATURE = re.compile(rb"\x89PNG\r\n\x1a\n|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP", re.DOTALL)
MAX_PIXELS = 64_000_000
MAX_SIDE = 2048
# Twenty of these in base64, with the longest prompt, fit in the gateway's frame of 25 MiB.
MAX_RENDITION_BYTES = 600 << 10

_TOO_LARGE = f"The image has over {MAX_PIXELS // 10**6} megapixels. Scale it down."


def render(source: BinaryIO, rendition: BinaryIO) -> Findings:
    size = source.seek(0, io.SEEK_END)
    source.seek(0)
    try:
        image = Image.open(source, formats=("PNG", "JPEG", "GIF", "WEBP"))
        # Pillow reports a phone's multi-picture JPEG as MPO.
        mime_type = f"image/{image.format}".lower().replace("mpo", "jpeg")
        fits = size <= MAX_RENDITION_BYTES and max(image.size) <= MAX_SIDE
        image.draft(None, (MAX_SIDE, MAX_SIDE))
        if image.width * image.height > MAX_PIXELS:
            raise UnreadableError(_TOO_LARGE)
        image.load()
        is_upright = image.getexif().get(Exif.Orientation, 1) == 1
        if fits and is_upright and not getattr(image, "is_animated", False):
            return Findings(mime_type, mime_type, has_rendition=False)
        rendition.write(_as_small_jpeg(image))
    except Image.DecompressionBombError as error:
        raise UnreadableError(_TOO_LARGE) from error
    except (OSError, SyntaxError, ValueError) as error:
        raise UnreadableError("The image is damaged or cut short. Save it again.") from error
    return Findings(mime_type, "image/jpeg")


def _as_small_jpeg(image: Image.Image) -> bytes:
    if image.mode == "I;16":  # converting would clip it to white
        image = image.point(lambda value: value / 256).convert("L")
    if image.mode in ("1", "P"):  # these would be scaled without smoothing
        image = image.convert("RGBA")
    image.thumbnail((MAX_SIDE, MAX_SIDE))
    upright = ImageOps.exif_transpose(image).convert("RGBA")
    flat = Image.new("RGB", upright.size, "white")
    flat.paste(upright, mask=upright)
    while True:
        encoded = io.BytesIO()
        flat.save(encoded, "JPEG", quality=85)
        if encoded.tell() <= MAX_RENDITION_BYTES:
            return encoded.getvalue()
        side = max(flat.size) * 4 // 5
        flat.thumbnail((side, side))
