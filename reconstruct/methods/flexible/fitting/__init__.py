"""The likelihood on its nodes, and the way from an optimum to checked draws."""
