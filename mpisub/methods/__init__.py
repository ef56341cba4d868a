"""The ways to select. Each is a `Method` in a folder of its own, with a line in `registry`."""
