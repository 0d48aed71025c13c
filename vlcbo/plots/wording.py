"""Names and notebook text, put into plain words for an axis or a page."""

import re
import unicodedata

_UNITS = {"percent": "%", "deg": "deg", "db": "dB", "dbm": "dBm", "hz": "Hz", "lm": "lm"}
_UNITS |= {"lux": "lx", "cm2": "cm²", "m2": "m²", "cm": "cm", "mm": "mm", "ms": "ms", "mw": "mW"}
_LAST_UNITS = {"m": "m", "s": "s", "w": "W"}  # elsewhere in a name, a lone letter is no unit
_WORDS = {"fov": "field of view", "leds": "LED", "algorithm": "Algorithm", "max": "maximum"}
_WORDS |= {word: word.upper() for word in ("oar", "los", "led", "pd", "ao", "snr")}
# The package's own quantities, whose names carry no unit. An error rate is not among them.
_OURS = {
    r"(?!.*(ratio|factor|share))(.*_)?power(_.*)?": "A²",
    r"((walk|mean|median|min|max|worst|required|target)_)?rate(_.*)?": "bit/s/Hz",
    r"leds\.bias_a": "A",
    r"receiver\.responsivity": "A/W",
}
_SIGNS = {"le": "≤", "ge": "≥", "times": "×", "pm": "±", "star": "*", "top": "ᵀ", "in": "∈"}
_SIGNS |= {"|": "‖", ",": " ", ";": " ", " ": " ", "!": "", "lambda": "λ", "circ": "°"}


def axis_label(name: str, ours: bool = True) -> str:
    """`outage_percent_robust_oar` as "Outage, robust OAR (%)".

    With `ours`, a power and a rate that name no unit have those of this package.
    """
    if not re.fullmatch(r"\w+(\.\w+)*", name):
        return name  # its author has worded it
    words = re.split(r"[._]", name.replace("non_", "non-"))
    units = [_UNITS.get(word, "") for word in words]
    if words[-2:] == ["m", "s"] or words[-3:] == ["m", "per", "s"]:
        words, unit = words[: -2 if words[-2] == "m" else -3], "m/s"
    elif any(units) or (len(words) > 1 and words[-1] in _LAST_UNITS):
        at = next((k for k, each in enumerate(units) if each), len(words) - 1)
        unit = (_UNITS | _LAST_UNITS)[words.pop(at)]
        if words[at : at + 2] in (["s"], ["per", "s"]):
            words, unit = words[:at], f"{unit}/s"
        elif 0 < at < len(words) and words[at] not in ("over", "of", "at", "in", "with"):
            words[at - 1] += ","
    else:
        unit = next((u for rule, u in _OURS.items() if ours and re.fullmatch(rule, name)), "")
    text = re.sub(r"\w+", lambda word: _WORDS.get(word[0], word[0]), " ".join(words))
    if unit == "A²":
        text = re.sub(r"^((mean )?power) ", r"\1, ", text)
    text = text.removesuffix(" a" if unit == "A" else "")
    return f"{text[:1].upper()}{text[1:]}{f' ({unit})' if unit else ''}".strip()


def quantity(label: str) -> str:
    """What an `axis_label` measures, whatever the scheme: "Power, non-OAR (A²)" is "Power (A²)"."""
    return re.sub(r",[^(]*?(?= \(|$)| (non-)?OAR\b", "", label)


def _symbol(command: re.Match[str]) -> str:
    name = command[1].removeprefix("var")
    try:
        size = "CAPITAL" if name[:1].isupper() else "SMALL"
        return _SIGNS[name] if name in _SIGNS else unicodedata.lookup(f"GREEK {size} LETTER {name}")
    except KeyError:
        return name


def _formula(tex: re.Match[str]) -> str:
    text = re.sub(r"\\(math[a-z]+|text|boldsymbol|left|right)\b *", "", tex[1])
    for name, mark in {"bar": "\u0304", "hat": "\u0302", "underline": "\u0331"}.items():
        text = re.sub(rf"\\{name}[ {{]*(\\[A-Za-z]+|\w)", rf"\1{mark}", text)
    text = re.sub(r"\\([A-Za-z]+|.)", _symbol, text)
    for old, new in {"{": "", "}": "", "^2": "²", "^°": "°", "^*": "*", "_i": "ᵢ"}.items():
        text = text.replace(old, new)
    return text


def plain(markdown: str) -> str:
    """A line of Markdown without its emphasis and links, and with its formulas in Unicode."""
    text = re.sub(r"!?\[([^][]*)\]\([^()]*\)", r"\1", " ".join(markdown.split()))
    text = re.sub(r"(?<![\w*])(\*\*?|`)(?=\S)([^*`]+)\1", r"\2", text)
    return re.sub(r"\$(?=\S)([^$]+)(?<=\S)\$(?!\d)", _formula, text)  # "$5 or $6" is no formula


def first_paragraph(markdown: str) -> str:
    """The first paragraph in plain words, less a sentence that runs on into an equation."""
    blocks = re.split(r"\n\s*\n", re.sub(r"(?m)^#+ .*", "", markdown).strip())
    prose, equation, _ = "\n\n".join(blocks[:2]).partition("$$")
    first, _, second = prose.partition("\n\n")
    text = re.sub(r":$", ".", plain(first))
    if equation and not second.strip() and not text.endswith((".", "?", "!")):
        text = text[: text.rfind(". ") + 1]
    return text
