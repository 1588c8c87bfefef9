"""Pictures, map tiles and the map page."""
