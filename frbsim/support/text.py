"""Bytes to text, however an editor or a spreadsheet saved them."""

from pathlib import Path

from charset_normalizer import from_bytes

from frbsim.support.errors import InputError
from frbsim.support.inputs import note_input

# Offered more, the library takes ± and µ for other letters. Latin-1 decodes any bytes.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_ANY_MESS = 100  # a table's punctuation is no sign of a wrong encoding


def decode(raw: bytes) -> tuple[str, str]:
    """Return the text, with Unix line ends and no byte-order mark, and its encoding's name."""
    best = from_bytes(raw, threshold=_ANY_MESS, cp_isolation=_ENCODINGS)[0]
    text = str(best).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return text, best.encoding.replace("_", "-")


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
