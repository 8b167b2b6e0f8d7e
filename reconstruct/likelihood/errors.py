"""OLD-PREDICATES"""

from reconstruct.likelihood.kinds import with_errors


def has_independent_fit_errors(catalogue, survey):  # type: ignore
    return "peak_error_mhz" in with_errors(catalogue, survey).extras
