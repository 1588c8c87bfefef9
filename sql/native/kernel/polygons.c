/* The measure of polygons in degrees. sql/postgis/21_mass.sql is the twin. */
#include "kernel.h"

#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))

enum { LON, LAT };
typedef struct { double at[2]; } Point;
typedef struct { Point low, high; } Bounds;

/* Rings, each without its closing point. Outer ones run anticlockwise, and holes clockwise. */
typedef struct Ring { struct Ring *next; Bounds bounds; int count; Point points[]; } Ring;

static const Bounds NOWHERE = {{{INFINITY, INFINITY}}, {{-INFINITY, -INFINITY}}};

static inline void stretch(Bounds *bounds, Point to)
{
    Bounds b = *bounds;
    *bounds = (Bounds) {
        {{LESSER(to.at[LON], b.low.at[LON]), LESSER(to.at[LAT], b.low.at[LAT])}},
        {{GREATER(to.at[LON], b.high.at[LON]), GREATER(to.at[LAT], b.high.at[LAT])}}};
}

static bool holds(Bounds outer, Bounds inner)
{
    return outer.low.at[LON] <= inner.low.at[LON] && outer.high.at[LON] >= inner.high.at[LON]
        && outer.low.at[LAT] <= inner.low.at[LAT] && outer.high.at[LAT] >= inner.high.at[LAT];
}

static Ring *new_ring(int capacity)
{
    Ring *ring = host_allocate(sizeof(Ring) + sizeof(Point) * (size_t) capacity);
    *ring = (Ring) {NULL, NOWHERE, 0};
    return ring;
}

static Ring *bounded(Ring *ring)
{
    Bounds bounds = NOWHERE;
    EACH(i, ring->count)
        stretch(&bounds, ring->points[i]);
    ring->bounds = bounds;
    return ring;
}

static void free_rings(Ring *ring)
{
    for (Ring *next; ring; ring = next) {
        host_poll();
        next = ring->next;
        host_free(ring);
    }
}

/* Sutherland and Hodgman's step: the part on one side of a line, joined along the line. */
static Ring *cut(const Ring *ring, int axis, double line, double side)
{
    Ring *part = new_ring(ring->count + ring->count / 2 + 1);
    const Point *a = &ring->points[ring->count - 1];
    int count = 0, size = ring->count;
    bool keeps_a = side * (a->at[axis] - line) > 0;
    EACH(i, size) {
        const Point *b = &ring->points[i];
        bool keeps_b = side * (b->at[axis] - line) > 0;
        if (keeps_a != keeps_b) {
            double share = (line - a->at[axis]) / (b->at[axis] - a->at[axis]);
            part->points[count].at[axis] = line;
            part->points[count++].at[!axis] = a->at[!axis] + share * (b->at[!axis] - a->at[!axis]);
        }
        if (keeps_b)
            part->points[count++] = *b;
        a = b;
        keeps_a = keeps_b;
    }
    part->count = count;
    return bounded(part);
}

static Ring *clipped(const Ring *ring, Bounds box)
{
    Ring *parts = NULL;
    for (; ring; ring = ring->next) {
        Ring *part = NULL;
        bool is_outside = false;
        host_poll();
        for (int axis = LON; axis <= LAT; axis++)
            is_outside |= ring->bounds.low.at[axis] >= box.high.at[axis]
                || ring->bounds.high.at[axis] <= box.low.at[axis];
        for (int edge = 0; edge < 4 && !is_outside; edge++) {
            const Ring *rest = part ? part : ring;
            int axis = edge / 2;
            double side = edge % 2 ? -1 : 1, line = (edge % 2 ? box.high : box.low).at[axis];
            double farthest = (edge % 2 ? rest->bounds.high : rest->bounds.low).at[axis];
            if (side * (farthest - line) >= 0 && (part || edge < 3))  /* the last makes a copy at least */
                continue;
            Ring *smaller = cut(rest, axis, line, side);
            host_free(part);
            part = smaller;
            is_outside = part->count == 0;
        }
        if (is_outside)
            host_free(part);
        else {
            part->next = parts;
            parts = part;
        }
    }
    return parts;
}

/* The area in square degrees, the centroid's latitude, and the bounds of what has area. */
typedef struct { double area, middle; Bounds bounds; } Outline;

/* Clipping leaves seams along the box's sides. They cancel, and must not count towards the bounds. */
static Outline outline(const Ring *rings, Bounds box)
{
    Bounds bounds = NOWHERE;
    double twice_area = 0, moment = 0, along[2][2] = {{0}};
    for (const Ring *ring = rings; ring; ring = ring->next) {
        Point origin = rings->points[0], a = ring->points[ring->count - 1];
        EACH(i, ring->count) {
            Point b = ring->points[i];
            double ay = a.at[LAT] - origin.at[LAT], by = b.at[LAT] - origin.at[LAT];
            double cross = (a.at[LON] - origin.at[LON]) * by - (b.at[LON] - origin.at[LON]) * ay;
            twice_area += cross;
            moment += cross * (ay + by);
            if (a.at[LON] == b.at[LON] && (a.at[LON] == box.low.at[LON] || a.at[LON] == box.high.at[LON]))
                along[LON][a.at[LON] == box.high.at[LON]] += b.at[LAT] - a.at[LAT];
            else if (a.at[LAT] == b.at[LAT] && (a.at[LAT] == box.low.at[LAT] || a.at[LAT] == box.high.at[LAT]))
                along[LAT][a.at[LAT] == box.high.at[LAT]] += b.at[LON] - a.at[LON];
            else {
                stretch(&bounds, a);
                stretch(&bounds, b);
            }
            a = b;
        }
    }
    bounds = (Bounds) {
        {{fabs(along[LON][0]) > 1e-13 ? box.low.at[LON] : bounds.low.at[LON],
          fabs(along[LAT][0]) > 1e-13 ? box.low.at[LAT] : bounds.low.at[LAT]}},
        {{fabs(along[LON][1]) > 1e-13 ? box.high.at[LON] : bounds.high.at[LON],
          fabs(along[LAT][1]) > 1e-13 ? box.high.at[LAT] : bounds.high.at[LAT]}}};
    return (Outline) {twice_area / 2, twice_area > 0 ? rings->points[0].at[LAT] + moment / (3 * twice_area) : 0, bounds};
}

/* The km² between the equator and a latitude, for each degree of longitude. */
static double km2_below(double lat)
{
    const double e = ECCENTRICITY, s = sin(lat * RADIANS_PER_DEGREE);
    return EQUATOR_RADIUS_KM * EQUATOR_RADIUS_KM * RADIANS_PER_DEGREE / 2
        * (1 - e * e) * (s / (1 - e * e * s * s) + atanh(e * s) / e);
}

static double ground_km2(const Ring *rings, Outline shape)
{
    const double e = ECCENTRICITY, degree = RADIANS_PER_DEGREE;
    double height = shape.bounds.high.at[LAT] - shape.bounds.low.at[LAT], km2 = 0;
    if (!(height > 0 && shape.area > 0))
        return 0;
    if (height <= 0.05) {
        double s = e * sin(shape.middle * degree), km = EQUATOR_RADIUS_KM * degree;
        return shape.area * km * km * (1 - e * e) * cos(shape.middle * degree) / ((1 - s * s) * (1 - s * s))
            * (1 - height * degree * height * degree / 24);
    }
    double diagonal = hypot(shape.bounds.high.at[LON] - shape.bounds.low.at[LON], height);
    double segment = diagonal / (1 + sqrt(height * degree / 8e-9));
    for (const Ring *ring = rings; ring; ring = ring->next) {
        Point a = ring->points[ring->count - 1];
        double below = km2_below(a.at[LAT]);
        EACH(i, ring->count) {
            Point b = ring->points[i];
            double east = b.at[LON] - a.at[LON], north = b.at[LAT] - a.at[LAT];
            int count = east == 0 || north == 0 ? 1 : (int) fmin(ceil(hypot(east, north) / segment), 1e5);
            EACH(j, count) {
                double next = km2_below(j + 1 == count ? b.at[LAT] : a.at[LAT] + north * (j + 1) / count);
                km2 += (a.at[LON] - rings->points[0].at[LON] + east * (j + 0.5) / count) * (next - below);
                below = next;
            }
            a = b;
        }
    }
    return km2;
}

static Bounds envelope(int64_t key)
{
    double u = (double) gather(key >> 5) / CELLS_A_SIDE, v = (double) gather(key >> 6) / CELLS_A_SIDE;
    double side = 1.0 / (1 << zoom_of(key));
    return (Bounds) {{{longitude(u), latitude(v + side)}}, {{longitude(u + side), latitude(v)}}};
}

static void cover_region(Ground const *around, int64_t parent, const Ring *region, Pairs *cover)
{
    Ground here = ground_in(around, parent), *g = &here;
    Bounds north_west = envelope(child(parent, 0)), south_east = envelope(child(parent, 3));
    for (int digit = 0; digit < 4; digit++) {
        int64_t key = child(parent, digit);
        Bounds column = digit & 1 ? south_east : north_west, box = digit & 2 ? south_east : north_west;
        box.low.at[LON] = column.low.at[LON];
        box.high.at[LON] = column.high.at[LON];
        Ring *part = clipped(region, box);
        Outline shape = outline(part, box);
        double mass = 0, whole = (box.high.at[LON] - box.low.at[LON]) * (box.high.at[LAT] - box.low.at[LAT]);
        if (shape.area >= (1 - 1e-10) * whole)
            mass = base_mass(g, key);
        else if (shape.area > 0 && shape.bounds.low.at[LAT] < shape.bounds.high.at[LAT]) {
            if (is_level(g, key))
                mass = base_level(g, key) * ground_km2(part, shape);
            else
                cover_region(g, key, part, cover);
        }
        if (mass > 0)
            append(cover, (Pair) {key, {mass}});
        free_rings(part);
    }
}

/* Add a polygon's km² to the size before `sizes`, and to those of some tiles, which lie in `around`. */
static void add_overlaps(Keys tiles, double *sizes, const Ring *polygon, Bounds around)
{
    if (polygon == NULL)
        return;
    Outline shape = outline(polygon, around);
    Bounds span = shape.bounds;
    double km2 = ground_km2(polygon, shape);
    sizes[-1] += km2;
    for (int i = 0, next; i < tiles.count; i = next) {
        Bounds box = envelope(tiles.at[i]);
        next = keys_up_to(tiles, last_key(tiles.at[i]));
        if (holds(box, span)) {
            sizes[i] += km2;
            next = i + 1;
            POLL(i);
            continue;
        }
        Ring *part = clipped(polygon, box);
        add_overlaps((Keys) {tiles.at + i + 1, next - i - 1}, sizes + i + 1, part, box);
        free_rings(part);
    }
}

/* Little-endian numbers, from the front of some well-known binary. */
static inline uint64_t read_bytes(Bytes *wkb, size_t count)
{
    uint64_t number = 0;
    REQUIRE(count <= wkb->count, "its region ends too soon");
#pragma GCC unroll 8
    for (size_t i = 0; i < count; i++)
        number |= (uint64_t) wkb->at[i] << 8 * i;
    *wkb = (Bytes) {wkb->at + count, wkb->count - count};
    return number;
}

/* The number of parts that follows, each of at least so many bytes. */
static int read_count(Bytes *wkb, size_t least_bytes)
{
    uint64_t count = read_bytes(wkb, 4);
    REQUIRE(count <= wkb->count / least_bytes, "its region ends too soon");
    return (int) count;
}

static Ring *read_polygon(Bytes *wkb, Ring *rings)
{
    REQUIRE(read_bytes(wkb, 5) == (3 << 8 | 1), "its region is not made of flat polygons");
    int ring_count = read_count(wkb, 4);
    EACH(number, ring_count) {
        int count = read_count(wkb, sizeof(Point));
        Ring *ring = new_ring(count);
        EACH(i, count) {
            Pair lon = {.item = (int64_t) read_bytes(wkb, 8)}, lat = {.item = (int64_t) read_bytes(wkb, 8)};
            REQUIRE(fabs(lon.value) <= 720 && fabs(lat.value) <= 90, "its region is not in degrees");
            if (i > 0)
                ring->points[ring->count++] = (Point) {{lon.value, lat.value}};
        }
        if (ring->count == 0)
            continue;
        bool turns = (outline(ring, NOWHERE).area > 0) != (number == 0);
        EACH(i, turns ? ring->count / 2 : 0) {
            Point point = ring->points[i];
            ring->points[i] = ring->points[ring->count - 1 - i];
            ring->points[ring->count - 1 - i] = point;
        }
        ring->next = rings;
        rings = bounded(ring);
    }
    return rings;
}

/* The smallest tile, short of a cell, that holds all the rings. */
static int64_t tile_around(const Ring *rings)
{
    Bounds span = NOWHERE;
    int64_t tile = 0;
    for (; rings; rings = rings->next) {
        stretch(&span, rings->bounds.low);
        stretch(&span, rings->bounds.high);
    }
    for (int digit = 0; digit < 4 && zoom_of(tile) < FINEST_ZOOM - 1; digit++)
        if (holds(envelope(child(tile, digit)), span)) {
            tile = child(tile, digit);
            digit = -1;
        }
    return tile;
}

/* The region is a valid multipolygon, as little-endian well-known binary. */
Pairs region_measure(Ground g, Bytes wkb)
{
    REQUIRE(read_bytes(&wkb, 5) == (6 << 8 | 1), "its region is not made of flat polygons");
    int polygons = read_count(&wkb, 9);
    Pairs found = {0};
    if (g.edges.count > 0) {
        Ring *region = NULL;
        EACH(i, polygons)
            region = read_polygon(&wkb, region);
        cover_region(&g, tile_around(region), region, &found);
        return measure_by(&g, found);
    }
    double *sizes = NEW(double, g.tiles.count + 1);
    check_tiles(g.tiles, 0);
    EACH(i, g.tiles.count + 1)
        sizes[i] = 0;
    EACH(i, polygons)
        add_overlaps(g.tiles, sizes + 1, read_polygon(&wkb, NULL), NOWHERE);
    EACH(i, g.tiles.count)
        if (sizes[i + 1] != 0)
            append(&found, (Pair) {g.tiles.at[i], {sizes[i + 1]}});
    return found;
}
