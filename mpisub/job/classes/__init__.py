"""The classes of --stratify: their sizes and shares, their rows on the ranks, and their results."""
