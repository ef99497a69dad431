"""Units that a reading carries in its text. Only SI prefixes are converted: anything else would be a guess."""

import unicodedata

PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "K": 1e3, "h": 1e2, "": 1, "d": 0.1, "c": 1e-2, "m": 1e-3}
PREFIXES |= {"μ": 1e-6, "u": 1e-6, "n": 1e-9, "p": 1e-12}
PREFIXABLE = {"W", "Wh", "Wp", "V", "A", "Ah", "VA", "VAh", "var", "VAr", "varh", "VArh", "J", "Pa", "bar", "Hz"}
PREFIXABLE |= {"g", "t", "l", "L", "s", "m", "Ω", "F", "N", "lx", "gCO2", "gCO2eq"}


def factor(given: str, wanted: str) -> float | None:
    """What turns a number in one unit into the other: 0.001 from W to kW, and from EUR/MWh to EUR/kWh."""
    ours, theirs = (unicodedata.normalize("NFKC", "".join(each.replace("º", "°").split())) for each in (wanted, given))
    if ours == theirs or (ours.casefold() == theirs.casefold() and "m" not in ours.casefold()):  # milli is not mega
        return 1.0
    if ours.count("/") != theirs.count("/"):
        return None
    result = 1.0
    for place, (our, their) in enumerate(zip(ours.split("/"), theirs.split("/"), strict=True)):
        if our != their:
            (our_base, our_size), (their_base, their_size) = _split(our), _split(their)
            if our_base != their_base:
                return None
            result *= their_size / our_size if place == 0 else our_size / their_size
    return result


def _split(unit: str) -> tuple[str, float]:
    if unit not in PREFIXABLE and unit[:1] in PREFIXES and unit[1:] in PREFIXABLE:
        return _split(unit[1:])[0], PREFIXES[unit[:1]]
    return "L" if unit == "l" else unit, 1.0
