"""One trial: a simulated catalogue, its truth, and each method's answer."""
