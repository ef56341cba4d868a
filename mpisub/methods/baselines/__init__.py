"""The algorithms that the paper compares TREE with, in its Table 1 and its experiments."""
