"""The writers of the manual's measured tables and figures. Run `make study`."""
