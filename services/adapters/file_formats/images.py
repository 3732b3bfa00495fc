"""Validates an image, and converts it to small, upright JPEGs if a model needs that."""

import io
import math
import re
import struct
from typing import BinaryIO, cast

from PIL import AvifImagePlugin, Image, ImageOps, ImageStat
from PIL.ExifTags import Base as Exif
from PIL.ImageFile import ImageFile

from services.adapters.file_formats.findings import MAX_IMAGES, FileType, UnreadableError
from services.adapters.file_formats.rendition import Rendition, numbered

MAX_PIXELS = 64_000_000
MAX_SIDE = 2048
# Twenty of these in base64, with the longest prompt, fit in the gateway's frame of 25 MiB.
MAX_RENDITION_BYTES = 600 << 10
MAX_ASPECT = 2.5  # a longer image is cut into parts
SIDE_SHOWN = 1200  # OpenClaw scales an image down to this before a model sees it
OVERLAP = 0.06  # of two parts, so that no line of text is only ever cut in half

_WEB_SIGNATURE = re.compile(rb"\x89PNG\r\n\x1a\n|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP", re.DOTALL)
_OTHER_SIGNATURE = re.compile(
    rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1|avi[fs])|II[*+]\0|MM\0[*+]|BM....\0\0\0\0"
    rb"|\0\0\0\x0cjP  |\xffO\xffQ|P[456]\s+(#.*?\n\s*)?\d+\s+\d+\s",
    re.DOTALL,
)
_WEB_FORMATS = ("PNG", "JPEG", "GIF", "WEBP")
_FORMATS = (*_WEB_FORMATS, "AVIF", "HEIF", "TIFF", "BMP", "JPEG2000", "PPM")
_PAGED_FORMATS = ("TIFF", "HEIF")
_DAMAGE = (  # Pillow's readers raise all of these
    *(OSError, SyntaxError, ValueError, EOFError, RuntimeError),
    *(TypeError, LookupError, ArithmeticError, struct.error),
)
_TOO_LARGE = f"The image has over {MAX_PIXELS // 10**6} megapixels. Scale it down."


def is_image(head: bytes) -> bool:
    return bool(_WEB_SIGNATURE.match(head) or _OTHER_SIGNATURE.match(head))


def render(source: BinaryIO, rendition: Rendition) -> FileType:
    size = source.seek(0, io.SEEK_END)
    try:
        image = _open(source)
        # Pillow reports a phone's multi-picture JPEG as MPO.
        mime_type = (image.get_format_mimetype() or "image/heif").replace("mpo", "jpeg")
        if rendition.depth or not _is_usable_as_it_is(image, size):
            _add_frames(image, rendition)
    except Image.DecompressionBombError as error:
        raise UnreadableError(_TOO_LARGE) from error
    except _DAMAGE as error:
        source.seek(0)
        if _WEB_SIGNATURE.match(source.read(16)):
            raise UnreadableError("The image is damaged or cut short. Save it again.") from error
        # Such as a camera's raw file, which begins like a TIFF.
        rendition.warn("It cannot be shown as an image: it is damaged, or of an unusual kind.")
        return FileType("other")
    return FileType("image", mime_type)


def add_pictures(pictures: list[tuple[str, bytes]], rendition: Rendition) -> None:
    """Add a document's labelled pictures, each once, and warn of those that are left out."""
    labels: dict[bytes, str] = {}
    for label, content in pictures:
        labels.setdefault(content, label)
    unreadable, surplus = [], []
    for content, label in labels.items():
        try:
            if rendition.room_for_images:
                add_image(_open(io.BytesIO(content)), label, rendition)
            else:
                surplus.append(label)
        except (*_DAMAGE, Image.DecompressionBombError, UnreadableError):
            unreadable.append(label)
    if unreadable:
        rendition.warn(f"Left out, since they cannot be shown as images: {'; '.join(unreadable)}.")
    if surplus:
        warn_of_surplus("; ".join(surplus), rendition)


def add_image(image: Image.Image, label: str, rendition: Rendition) -> None:
    """Add an image, in parts if it is too long to stay readable when it is scaled down."""
    _load(image)
    ImageOps.exif_transpose(image, in_place=True)
    boxes = _parts_of(*image.size)
    shown = boxes[: rendition.room_for_images]
    for number, box in enumerate(shown, 1):
        part = f"part {number} of {len(boxes)}" if len(boxes) > 1 else ""
        jpeg = _as_small_jpeg(image.crop(box) if part else image)
        rendition.add_image(", ".join(filter(None, (label, part))), jpeg)
    if rest := range(len(shown) + 1, len(boxes) + 1):
        warn_of_surplus(f"{numbered('part', rest)} of {label or 'the image'}", rendition)


def warn_of_surplus(what: str, rendition: Rendition) -> None:
    rendition.warn(f"Left out, since a file can give a model {MAX_IMAGES} images: {what}.")


def _open(source: BinaryIO) -> ImageFile:
    import pillow_heif

    # Each thread would reserve memory, which counts against the process's limit.
    pillow_heif.register_heif_opener(decode_threads=1)
    AvifImagePlugin.DEFAULT_MAX_THREADS = 1
    source.seek(0)
    return Image.open(source, formats=_FORMATS)


def _load(image: Image.Image) -> None:
    if len(_parts_of(*image.size)) == 1:
        image.draft(None, (MAX_SIDE, MAX_SIDE))
    if image.width * image.height > MAX_PIXELS:
        raise UnreadableError(_TOO_LARGE)
    image.load()


def _is_usable_as_it_is(image: Image.Image, size: int) -> bool:
    if image.format not in _WEB_FORMATS or size > MAX_RENDITION_BYTES or max(image.size) > MAX_SIDE:
        return False
    _load(image)
    return (
        image.getexif().get(Exif.Orientation, 1) == 1
        and not getattr(image, "is_animated", False)
        and len(_parts_of(*image.size)) == 1
        and image.mode not in ("CMYK", "I;16")
        and _background_for(image) == "white"
    )


def _add_frames(image: Image.Image, rendition: Rendition) -> None:
    count: int = getattr(image, "n_frames", 1)
    if count == 1 or image.format not in _PAGED_FORMATS:
        if count > 1 and image.format != "MPO":  # whose other pictures are previews and depth maps
            rendition.warn(f"Only the first of its {count:,} frames is shown.")
        add_image(_with_square_pixels(image), "", rendition)
        return
    for number in range(1, count + 1):
        if not rendition.room_for_images:
            warn_of_surplus(numbered("page", range(number, count + 1)), rendition)
            return
        image.seek(number - 1)
        add_image(_with_square_pixels(image).copy(), f"page {number}", rendition)


def _with_square_pixels(image: Image.Image) -> Image.Image:
    """Load a frame, and stretch it if it has half as many lines as columns to the inch (a fax)."""
    _load(image)
    across, down = map(float, image.info.get("dpi", (1, 1)))
    if image.format == "TIFF" and down and 1.5 < across / down < 2.5:
        return image.resize((image.width, image.height * 2))
    return image


def _parts_of(width: int, height: int) -> list[tuple[int, int, int, int]]:
    """Return the boxes to cut an image into, from the top or from the left."""
    short, long = sorted((width, height))
    length = max(SIDE_SHOWN, short * 3 // 2)
    if long <= max(length * 1.25, short * MAX_ASPECT):
        return [(0, 0, width, height)]
    count = math.ceil((long - length) / (length * (1 - OVERLAP))) + 1
    starts = [(long - length) * index // (count - 1) for index in range(count)]
    if height > width:
        return [(0, start, width, start + length) for start in starts]
    return [(start, 0, start + length, height) for start in starts]


def _as_small_jpeg(image: Image.Image) -> bytes:
    if image.mode.startswith(("I", "F")):  # converting would clip it to black or white
        image = image.convert("F")
        brightest = max(cast(float, image.getextrema()[1]), 1e-9)
        image = image.point(lambda value: value * (255 / brightest)).convert("L")
    if image.mode in ("1", "P"):  # these would be scaled without smoothing
        image = image.convert("L" if image.mode == "1" else "RGBA")
    image.thumbnail((MAX_SIDE, MAX_SIDE))
    flat = Image.new("RGB", image.size, _background_for(image))
    flat.paste(colored := image.convert("RGBA"), mask=colored)
    while True:
        encoded = io.BytesIO()
        flat.save(encoded, "JPEG", quality=85)
        if encoded.tell() <= MAX_RENDITION_BYTES:
            return encoded.getvalue()
        side = max(flat.size) * 4 // 5
        flat.thumbnail((side, side))


def _background_for(image: Image.Image) -> str:
    """Choose what to put behind a transparent image, so that a white drawing does not vanish."""
    if not image.has_transparency_data:
        return "white"
    gray, alpha = image.convert("RGBA").convert("LA").split()
    drawn = ImageStat.Stat(gray, alpha)
    is_see_through = 0 < drawn.count[0] < image.width * image.height
    return "black" if is_see_through and drawn.extrema[0][0] > 200 else "white"
