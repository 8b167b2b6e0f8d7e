"""Bytes to text, however an editor or a spreadsheet saved them."""

import codecs
from pathlib import Path

from frbsim.support.errors import InputError
from frbsim.support.inputs import note_input

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes) -> tuple[str, str]:
    """Return the text, with Unix line ends and no byte-order mark, and its encoding's name."""
    candidates = [name for mark, name in _MARKED_ENCODINGS if raw.startswith(mark)]
    head = raw[:4096]
    # Unmarked UTF-16 of mostly ASCII text has a zero in every other byte.
    if head[1::2].count(0) > len(head) / 4:
        candidates.append("utf-16-le")
    elif head[0::2].count(0) > len(head) / 4:
        candidates.append("utf-16-be")
    for encoding in (*candidates, "utf-8", "cp1252", "latin-1"):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        break
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), encoding


def read_text(path: Path, max_bytes: int | None = None) -> str:
    """Read a small text file, or say why it cannot be read."""
    note_input(path)
    try:
        with path.open("rb") as file:
            raw = file.read(-1 if max_bytes is None else max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} cannot be a file's name. Check the path.") from None
    if max_bytes is not None and len(raw) > max_bytes:
        raise InputError(f"{path} is beyond the limit of {max_bytes:,} bytes. Check the path.")
    return decode(raw)[0]
