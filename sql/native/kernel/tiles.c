/* Tile arithmetic, and the checks that let everything else trust a density. */
#include "kernel.h"

static uint64_t spread(uint64_t bits)
{
    bits = (bits | bits << 16) & 0x0000FFFF0000FFFF;
    bits = (bits | bits << 8) & 0x00FF00FF00FF00FF;
    bits = (bits | bits << 4) & 0x0F0F0F0F0F0F0F0F;
    bits = (bits | bits << 2) & 0x3333333333333333;
    return (bits | bits << 1) & 0x5555555555555555;
}

/* A cell's level, times its base's if there is one. Checking the lists would cost more than this. */
double level_at(Numbers edges, Numbers levels, double cell)
{
    if (edges.count == 0 || edges.count != levels.count)
        return 0;
    if (edges.at[0] >= 0) {
        int step = numbers_up_to(edges, cell);
        return step > 0 ? levels.at[step - 1] : 0;
    }
    int own = 0, base = 0;
    for (int left = edges.count; left > 1; left -= left / 2) {  /* in step, so that their waits overlap */
        own += -(edges.at[own + left / 2] <= cell) & left / 2;
        base += -(edges.at[base + left / 2] <= cell - BASE_DEPTH) & left / 2;
    }
    return levels.at[own] * levels.at[base];
}

/* The cell of a point on Earth, or off the map the one after the last. */
double cell_at(double lon, double lat)
{
    double u = lon / 360 + 0.5 + EDGE_TOLERANCE;
    double v = 0.5 - asinh(tan(lat * RADIANS_PER_DEGREE)) / (2 * PI) + EDGE_TOLERANCE;
    if (!(v >= 0 && v < 1))
        return ALL_CELLS;
    u = u >= 0 && u < 1 ? u : fmin(u - floor(u), 1 - 0x1p-53);
    return (double) (int64_t) (spread((uint32_t) (u * CELLS_A_SIDE)) | spread((uint32_t) (v * CELLS_A_SIDE)) << 1);
}

double longitude(double u)
{
    return u * 360 - 180;
}

double latitude(double v)
{
    static struct { double v, lat; } known[4096];  /* as for areas, below */
    uint64_t slot = (uint64_t) (Pair) {.value = v}.item * GOLDEN >> 52;
    if (known[slot].v != v || v == 0) {
        known[slot].lat = atan(sinh(PI * (1 - 2 * v))) / RADIANS_PER_DEGREE;
        known[slot].v = v;
    }
    return known[slot].lat;
}

double band_area(double top, double bottom)
{
    const double e = ECCENTRICITY, north = PI * (1 - 2 * top), south = PI * (1 - 2 * bottom);
    double s1 = e * tanh(north), s2 = e * tanh(south);
    double ds = e * sinh(2 * PI * (bottom - top)) / (cosh(north) * cosh(south));
    return PI * EQUATOR_RADIUS_KM * EQUATOR_RADIUS_KM * (1 - e * e) / e
        * (ds * (1 + s1 * s2) / ((1 - s1 * s1) * (1 - s2 * s2)) + atanh(ds / (1 - s1 * s2)));
}

/* A tile's km². A city has few rows of tiles, so the process remembers their areas. */
double area(int64_t key)
{
    static struct { int64_t row; double km2; } known[8192];
    int zoom = zoom_of(key);
    int64_t y = gather(key >> 6) >> (FINEST_ZOOM - zoom), row = y + (1 << zoom);
    if (known[row % 8192].row != row) {
        double side = 1.0 / (1 << zoom);
        known[row % 8192].km2 = side * band_area((double) y * side, (double) (y + 1) * side);
        known[row % 8192].row = row;
    }
    return known[row % 8192].km2;
}

/* The largest tile that starts at one cell and does not reach a later one. */
int64_t first_tile(int64_t first, int64_t end)
{
    int64_t alignment = first & -first;
    int64_t room = first > 0 && alignment < end - first ? alignment : end - first;
    return first << 5 | (FINEST_ZOOM - (63 - __builtin_clzll((uint64_t) room)) / 2);
}

int64_t checked_tile(int64_t key)
{
    REQUIRE(key >= 0 && key < LOWERED / 2 && zoom_of(key) <= FINEST_ZOOM
                && (first_cell(key) & (cells_in(zoom_of(key)) - 1)) == 0,
            "its tiles are out of order or off the map");
    return key;
}

void check_tiles(Keys tiles, int64_t lowered)
{
    EACH(i, tiles.count) {
        REQUIRE(tiles.at[i] < LOWERED && (i == 0 || tiles.at[i] > tiles.at[i - 1]),
                "its tiles are out of order or off the map");
        checked_tile(tiles.at[i] + lowered);
    }
}

void check_steps(Numbers edges, Numbers levels, double depth)
{
    REQUIRE(edges.count == levels.count, "its steps are out of order or off the map");
    EACH(i, edges.count) {
        double edge = edges.at[i];
        REQUIRE(edge >= -depth && edge <= ALL_CELLS - depth && edge == (double) (int64_t) edge
                    && (i == 0 || edge > edges.at[i - 1]),
                "its steps are out of order or off the map");
        REQUIRE(levels.at[i] >= 0 && levels.at[i] < INFINITY, "a value is negative or not a finite number");
    }
}

static Numbers take(Numbers *list, int count)
{
    REQUIRE(count <= list->count, "its arrays differ in length");
    *list = (Numbers) {list->at + count, list->count - count};
    return (Numbers) {list->at - count, count};
}

/* Check a value whose arrays are all in `own`, and move the base's part of each to `base`. */
Density parted(Density d)
{
    int tiles = keys_up_to(d.own.tiles, -1), steps = numbers_up_to(d.own.edges, -1);
    d.base = (Surface) {{d.own.tiles.at, tiles}, {0}, take(&d.own.edges, steps), take(&d.own.levels, steps)};
    d.own.tiles = (Keys) {d.own.tiles.at + tiles, d.own.tiles.count - tiles};
    if (steps > 0 && d.own.heights.count > d.own.tiles.count)
        take(&d.own.heights, d.own.heights.count - d.own.tiles.count);
    check_tiles(d.base.tiles, LOWERED);
    check_tiles(d.own.tiles, 0);
    check_steps(d.base.edges, d.base.levels, BASE_DEPTH);
    check_steps(d.own.edges, d.own.levels, 0);
    REQUIRE(steps == 0 ? tiles == 0
                       : d.base.edges.at[0] == -BASE_DEPTH && d.base.levels.at[steps - 1] == 0
                           && d.base.edges.at[steps - 1] == ALL_CELLS - BASE_DEPTH,
            "its base is not a partition of the map");
    return d;
}

Surface with_heights_required(Surface s)
{
    REQUIRE(s.heights.count == s.tiles.count, "its tiles and heights differ in number");
    return s;
}

/* The lines that bound a density's tiles along one axis, in cells: 0 is x and 1 is y. */
static Keys grid_lines(Density const *d, int axis, Numbers known)
{
    Tally lines = {0};
    tally(&lines, 0, 0);
    EACH(i, known.count) {
        REQUIRE(known.at[i] >= 0 && known.at[i] < ALL_CELLS, "its axes are off the map");
        tally(&lines, gather((int64_t) known.at[i] >> axis), 0);
    }
    for (int own = d->lon_bits.count > 0; own <= 1; own++) {
        Keys tiles = own ? d->own.tiles : d->base.tiles;
        EACH(i, tiles.count) {
            int64_t start = gather((tiles.at[i] & (LOWERED - 1)) >> (5 + axis));
            tally(&lines, start, 0);
            tally(&lines, start + (1 << (FINEST_ZOOM - zoom_of(tiles.at[i]))), 0);
        }
    }
    tally(&lines, 1 << FINEST_ZOOM, 0);
    return tallied(&lines).tiles;
}

Density with_axes(Density d)
{
    if (d.lons.count > 0)
        return d;
    Keys x = grid_lines(&d, 0, d.lon_bits), y = grid_lines(&d, 1, d.lat_bits);
    double *lons = NEW(double, x.count), *lon_bits = NEW(double, x.count);
    double *lats = NEW(double, y.count), *lat_bits = NEW(double, y.count);
    EACH(i, x.count) {
        lons[i] = longitude((double) x.at[i] / CELLS_A_SIDE - EDGE_TOLERANCE);
        lon_bits[i] = (double) spread((uint64_t) x.at[i]);
    }
    EACH(i, y.count) {
        int64_t row = y.at[y.count - 1 - i];
        lats[i] = latitude((double) row / CELLS_A_SIDE - EDGE_TOLERANCE);
        lat_bits[i] = (double) (spread((uint64_t) row) << 1);
    }
    d.lons = (Numbers) {lons, x.count};
    d.lats = (Numbers) {lats, y.count};
    d.lon_bits = (Numbers) {lon_bits, x.count - 1};
    d.lat_bits = (Numbers) {lat_bits + 1, y.count - 1};
    return d;
}
