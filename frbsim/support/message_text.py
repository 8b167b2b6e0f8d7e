"""Lists, counts and users' text, as they stand in a message."""

from collections.abc import Iterable


def listed(items: Iterable[object], *, limit: int = 5) -> str:
    """The first few items, for a message."""
    texts = [shortened(str(item)) for item in items]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def shortened(text: str) -> str:
    """Text from a file, fit for one line of a terminal."""
    text = text if len(text) <= 80 else f"{text[:77]}..."
    return "".join(char if char.isprintable() else " " for char in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
