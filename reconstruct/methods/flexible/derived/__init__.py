"""What follows from a fit: the energy function, its named forms, and rival models."""
