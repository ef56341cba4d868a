"""k-center by the farthest-first traversal. Its loop is in `algorithm`."""
