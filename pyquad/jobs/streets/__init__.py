"""Ranking the segments, junctions or corridors of a network by their events."""
