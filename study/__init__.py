"""The validation study: its scripts, and the writers of its tables. Run `make study`."""
