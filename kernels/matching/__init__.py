"""Kernels of distribution matching."""
