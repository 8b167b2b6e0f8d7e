"""The most that can be asked for. Each is far above real use, and catches a slip of the finger."""

from frbsim.support.errors import InputError

MAX_BURSTS = 1_000_000
MAX_EFFECTIVE_SAMPLES = 100_000
MAX_SCENARIOS = 2_000
MAX_TRIALS = 1_000_000  # of all a campaign's scenarios together
MAX_TOML_DEPTH = 32
MAX_TOML_BYTES = 2_000_000

MIN_BURSTS_TO_FIT = 20  # and the least: fewer say too little of a population


def require_at_most(count: int, limit: int, what: str) -> None:
    """`what` is a plural, such as "bursts"."""
    if count > limit:
        shown = f"{count:,}" if count < 10**15 else "So many"
        raise InputError(f"{shown} {what} are beyond the limit of {limit:,}. Ask for fewer.")
