"""Numbers as they stand in a sentence."""


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Give "1 event" or "2,000 events"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def rounded(value: float) -> str:
    """Write 0.0312 and 31,200 out, and what is much smaller or larger with an exponent."""
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value:.3g}"


def ground(km2: float) -> str:
    """Give "6 km²", or "940 m²" for less than a hectare."""
    return f"{rounded(km2 * 1e6)} m²" if km2 < 0.01 else f"{rounded(km2)} km²"
