"""Shows a spreadsheet's serial number as a date, a time or a duration."""

import re
from datetime import datetime, timedelta

MAX_SERIAL = 2_957_003  # the year 9999 in both of Excel's systems

_DATE_TOKEN = re.compile(r"y+|m+|d+|h+|s+|e+|b+|\[(h+|m+|s+)\]", re.IGNORECASE)
_SECONDS_IN = {"h": 3600, "m": 60, "s": 1}


def is_date_token(token: str) -> bool:
    return bool(_DATE_TOKEN.fullmatch(token))


def shown_as_date(serial: float, tokens: list[tuple[str, str]], *, is_1904: bool) -> str | None:
    """Format a serial, or return None if it is no date. Each token comes with its literal text."""
    codes = [token.lower() for token, _ in tokens]
    is_duration = any(is_date_token(code) and code[0] == "[" for code in codes)
    if abs(serial) > MAX_SERIAL or (serial < 0 and not (is_duration or is_1904)):
        return None
    places = min(len(found[1]), 3) if (found := re.search(r"\.(0+)", "".join(codes))) else 0
    seconds, ticks = divmod(round(abs(serial) * 86400 * 10**places), 10**places)
    # Excel takes 1900 for a leap year, so its first 59 days are counted from a day later.
    epoch = (1904, 1, 1) if is_1904 else (1899, 12, 31) if serial < 60 else (1899, 12, 30)
    moment = datetime(*epoch) + timedelta(seconds=seconds)  # noqa: DTZ001
    fraction = list(f"{ticks:0{places}}")
    pieces = ["-" * (serial < 0)]
    for index, (code, (_, literal)) in enumerate(zip(codes, tokens, strict=True)):
        if code in ("am/pm", "a/p"):
            pieces.append(("AM" if moment.hour < 12 else "PM")[: len(code) // 2])
        elif code == "0" and places:
            pieces.append(fraction.pop(0) if fraction else "0")
        elif not is_date_token(code):
            pieces.append("" if set(code) == {"g"} else literal)  # an era, as years are Gregorian
        elif code[0] == "[":
            pieces.append(str(seconds // _SECONDS_IN[code[1]]).zfill(len(code) - 2))
        else:
            pieces.append(_field(moment, codes, index))
    return " ".join("".join(pieces).split())


def _field(moment: datetime, codes: list[str], index: int) -> str:
    letter, length = codes[index][0], len(codes[index])
    if letter in "yeb":
        return f"{moment:%y}" if letter == "y" and length < 3 else str(moment.year)
    if length > 2 and letter == "d":
        return f"{moment:%a}" if length == 3 else f"{moment:%A}"
    if length > 2 and letter == "m":
        return {3: f"{moment:%b}", 5: f"{moment:%B}"[0]}.get(length, f"{moment:%B}")
    has_half_days = "am/pm" in codes or "a/p" in codes
    number = {
        "d": moment.day,
        "h": (moment.hour % 12 or 12) if has_half_days else moment.hour,
        "m": moment.minute if _is_minute(codes, index) else moment.month,
        "s": moment.second,
    }[letter]
    return str(number).zfill(min(length, 2))


def _is_minute(codes: list[str], index: int) -> bool:
    """An `m` is the minute if it follows hours or comes before seconds."""
    before = [code.lstrip("[")[0] for code in codes[:index] if is_date_token(code)]
    after = [code.lstrip("[")[0] for code in codes[index + 1 :] if is_date_token(code)]
    return before[-1:] == ["h"] or after[:1] == ["s"]
