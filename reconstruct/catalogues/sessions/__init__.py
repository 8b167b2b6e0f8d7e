"""When the telescope watched: logs, one clock, and the hours and thresholds of the bursts."""
