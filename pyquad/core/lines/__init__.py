"""The geometry of streets: lines in metres, the nearest of them, and the ground that each owns."""
