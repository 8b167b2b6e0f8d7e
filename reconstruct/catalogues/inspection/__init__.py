"""What `frbsim inspect` says of a table."""
