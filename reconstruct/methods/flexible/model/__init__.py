"""The flexible population and its priors."""
