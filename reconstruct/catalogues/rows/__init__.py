"""From a table's rows to bursts: selected, measured, merged and classified."""
