"""A bound on the long-run utility of a whole episode."""
