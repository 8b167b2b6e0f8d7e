"""The figures of Hu, Huang et al., for any catalogue."""
