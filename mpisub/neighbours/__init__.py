"""Finding what lies near a row: its nearest pick, the index of picks, and cuts by k-means."""
