"""Limits on input, set above real use. docs/input.md lists them."""

LINE_BYTES = 16 * 2**20
TEXT_COLUMNS = 100_000
DENSE_ROW_BYTES = 256 * 2**20
SPARSE_COLUMNS = 2**31 - 1
EXPANSION = 500  # unpacked bytes per packed byte; deflate itself can reach 1,032
FREE_EXPANSION_BYTES = 2**30  # below this size, any expansion is allowed
ROWS_PER_VALUE = 100  # of a sparse matrix: each row takes space, even an empty one
FREE_SPARSE_ROWS = 2**24
EXACT_INTEGERS = 2**53  # from here on, float64 takes some neighbouring integers for one
