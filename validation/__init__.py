"""Campaigns, calibration, stored results, and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from validation.calibration import calibrate
    from validation.campaigns.running.runner import Campaign, campaign, load_campaign
    from validation.reports.notebook import report
    from validation.storage.result_folder import load_result

__all__ = ["Campaign", "calibrate", "campaign", "load_campaign", "load_result", "report"]

_MODULES = dict.fromkeys(__all__, "campaigns.running.runner") | {
    "calibrate": "calibration",
    "load_result": "storage.result_folder",
    "report": "reports.notebook",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `frbsim --help` does not wait for NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'validation' has no attribute '{name}'")
    return getattr(import_module(f"validation.{_MODULES[name]}"), name)
