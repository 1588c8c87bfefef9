"""Where on a shape its number goes."""

import shapely


def anchor(shape: shapely.Geometry) -> tuple[float, float]:
    """Give a point well inside a polygon's largest part, or halfway along the longest line."""
    part = max(shapely.get_parts(shapely.get_parts(shape)), key=lambda p: (p.area, p.length))
    if part.area:
        # A circle's radius is found to a hundredth of the part's size: enough for a label.
        point = shapely.maximum_inscribed_circle(part, part.area**0.5 / 100)
    else:
        point = part.interpolate(0.5, normalized=True) if part.length else part
    x, y = shapely.get_coordinates(point)[0].tolist()
    return x, y
