"""Kernels for rows that lie near each other: k-means, k-medoids on one part, and searches."""
