"""Shows a cell's value as its number format says, with English names and separators."""

import math
import operator
import re
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal
from fractions import Fraction
from functools import lru_cache

from services.adapters.file_formats.office.date_formats import is_date_token, shown_as_date

ISO_DATE = "yyyy-mm-dd"
# Built-in formats that depend on the reader's region. ISO 8601 is the one that nobody misreads.
LOCAL_FORMATS = {
    **dict.fromkeys((14, *range(27, 32), 36, *range(50, 55), 57, 58), ISO_DATE),
    **dict.fromkeys((32, 33, 34, 35, 55, 56), "hh:mm:ss"),
    22: f"{ISO_DATE} hh:mm",
}

_TOKEN = re.compile(
    r'"[^"]*"?|[\\_*].|\[[^\]]*\]|general|am/pm|a/p|e[+-]|y+|m+|d+|h+|s+|e+|g+|b+|.',
    re.IGNORECASE | re.DOTALL,
)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*(-?\d+\.?\d*)\]")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISONS |= {"=": operator.eq, "<>": operator.ne}
_DIGITS = ("0", "#", "?")
_PADDING = {"0": "0", "#": "", "?": " "}
_EXACT = Context(prec=1000, rounding=ROUND_HALF_UP)


@dataclass(frozen=True)
class _Section:
    """One of a format's parts between semicolons."""

    tokens: tuple[str, ...]
    condition: tuple[str, float] | None
    is_date: bool


def shown(value: str | float | bool, code: str, *, is_1904: bool = False) -> str:
    """Format a value. One that its format hides or cannot show is given plainly."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        return str(value)
    section, is_signed = _section_for(value, _sections(code))
    if section.is_date:
        tokens = [(token, _literal(token)) for token in section.tokens]
        return shown_as_date(value, tokens, is_1904=is_1904) or _general(value)
    text = " ".join(_number(Decimal(f"{abs(value):.15g}"), list(section.tokens)).split())
    sign = "-" if is_signed and value < 0 and re.search("[1-9]", text) else ""
    return sign + text if text or not value else _general(value)


@lru_cache(maxsize=1024)
def _sections(code: str) -> list[_Section]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code or "General"):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    sections = []
    for tokens in parts[:3]:  # the fourth is for text
        found = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
        condition = (found[1], float(found[2])) if found else None
        sections.append(_Section(tuple(tokens), condition, _is_date(tokens)))
    return [each for each in sections if "@" not in each.tokens] or _sections("General")


def _is_date(tokens: list[str]) -> bool:
    """Go by the first code, since the letters of a unit after a number may be unquoted."""
    codes = (token for token in tokens if token in _DIGITS or is_date_token(token))
    return next(codes, "0") not in _DIGITS


def _section_for(value: float, sections: list[_Section]) -> tuple[_Section, bool]:
    """Choose the section, and say whether a minus sign has to be added to what it gives."""
    if any(section.condition for section in sections):
        for section in sections:
            comparison, bound = section.condition or ("<>", math.nan)
            if _COMPARISONS[comparison](value, bound):
                return section, not {"-", "(", "\\-", "\\("} & set(section.tokens[:3])
        return _sections("General")[0], True
    index = 1 if value < 0 else 2 if value == 0 else 0
    return (sections[index], False) if index < len(sections) else (sections[0], True)


def _general(value: float | Decimal) -> str:
    return f"{float(value):.15g}".upper()


def _literal(token: str) -> str:
    if token.startswith("[$"):  # a currency's symbol, before its locale
        return token[2:-1].partition("-")[0]
    if token.startswith(("[", "*")):
        return ""
    return " " if token[0] == "_" else token[1:] if token[0] == "\\" else token.strip('"')


def _number(value: Decimal, tokens: list[str]) -> str:
    value = _EXACT.multiply(value, 100 ** tokens.count("%"))
    lowered = [token.lower() for token in tokens]
    if "general" in lowered or not set(tokens) & set(_DIGITS):
        return "".join(_general(value) if t.lower() == "general" else _literal(t) for t in tokens)
    for mark in ("e+", "e-"):
        if mark in lowered:
            return _scientific(value, tokens, lowered.index(mark))
    if "/" in tokens and tokens[tokens.index("/") - 1] in _DIGITS:
        return _fraction(value, tokens)
    return _decimal(value, tokens)


def _decimal(value: Decimal, tokens: list[str]) -> str:
    kept: list[str] = []
    is_grouped = False
    for index, token in enumerate(tokens):
        if token != "," or not kept or kept[-1] not in (*_DIGITS, "."):
            kept.append(token)
        elif set(tokens[index + 1 : index + 2]) & set(_DIGITS):
            is_grouped = True
        else:  # a comma after the digits counts in thousands
            value = value.scaleb(-3)
    point = kept.index(".") if "." in kept else len(kept)
    places = sum(token in _DIGITS for token in kept[point:])
    whole, _, part = f"{_EXACT.quantize(value, Decimal(1).scaleb(-places)):f}".partition(".")
    digits = list(part.rstrip("0"))
    after = (
        (digits.pop(0) if digits else _PADDING[token]) if token in _DIGITS else _literal(token)
        for token in kept[point:]
    )
    return _whole(whole, kept[:point], is_grouped=is_grouped) + "".join(after)


def _whole(number: str, tokens: list[str], *, is_grouped: bool = False) -> str:
    """Fill the placeholders from the right. The first takes all the digits that are left."""
    digits, count = list(number.lstrip("0")), 0
    left = sum(token in _DIGITS for token in tokens)
    if digits and not left:
        tokens, left = [*tokens, "#"], 1
    pieces = []
    for token in reversed(tokens):
        if token not in _DIGITS:
            pieces.append(_literal(token))
            continue
        left -= 1
        taken = (digits[-1:] if left else digits[::-1]) or list(_PADDING[token])
        digits = digits[:-1]
        for digit in taken:
            is_next_group = is_grouped and count and count % 3 == 0 and digit != " "
            pieces.append(f"{digit}," if is_next_group else digit)
            count += 1
    return "".join(reversed(pieces))


def _scientific(value: Decimal, tokens: list[str], mark: int) -> str:
    mantissa = tokens[:mark]
    point = mantissa.index(".") if "." in mantissa else mark
    step = max(sum(token in _DIGITS for token in mantissa[:point]), 1)
    places = sum(token in _DIGITS for token in mantissa[point:])
    exponent = value.adjusted() // step * step if value else 0
    if _EXACT.quantize(value.scaleb(-exponent), Decimal(1).scaleb(-places)) >= 10**step:
        exponent += step
    sign = "-" if exponent < 0 else tokens[mark][1].strip("-")
    power = _whole(str(abs(exponent)), tokens[mark + 1 :])
    return f"{_decimal(value.scaleb(-exponent), mantissa)}E{sign}{power}"


def _fraction(value: Decimal, tokens: list[str]) -> str:
    start = slash = end = tokens.index("/")
    while start and tokens[start - 1] in _DIGITS:
        start -= 1
    while tokens[end + 1 : end + 2] and tokens[end + 1] in "#?0123456789":
        end += 1
    below = "".join(tokens[slash + 1 : end + 1])
    if below.isdigit() and int(below):
        denominator = int(below)
    else:
        denominator = Fraction(value).limit_denominator(10 ** max(len(below), 1) - 1).denominator
    whole, numerator = 0, int(_EXACT.to_integral_value(value * denominator))
    if has_whole := bool(set(tokens[:start]) & set(_DIGITS)):
        whole, numerator = divmod(numerator, denominator)
    fraction = f"{numerator}/{denominator}" if numerator or not has_whole else "" if whole else "0"
    return _whole(str(whole), tokens[:start]) + fraction + "".join(map(_literal, tokens[end + 1 :]))
