"""Removing near-duplicates: greedy on a score, where no two picks may lie within a radius."""
