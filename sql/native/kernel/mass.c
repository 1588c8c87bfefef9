/* The measure of a box, and what a base adds to any measure. */
#include "kernel.h"

/* The lists are those of a value, with its base's part first if it has one. */
Ground ground_of(Keys tiles, Numbers sizes, Numbers edges, Numbers levels)
{
    int lowered = keys_up_to(tiles, -1), steps = numbers_up_to(edges, -1);
    tiles = (Keys) {tiles.at + lowered, tiles.count - lowered};
    REQUIRE(edges.count == levels.count && (sizes.count == 0 || sizes.count == tiles.count),
            "its arrays differ in length");
    REQUIRE(steps == 0 || edges.at[0] == -BASE_DEPTH, "its base is not a partition of the map");
    return (Ground) {tiles, sizes, {edges.at, steps}, {levels.at, steps}};
}

/* The base's step that holds a cell. Its first edge is the first cell, so there always is one. */
static int base_step(Ground const *g, int64_t cell)
{
    int passed = numbers_up_to(g->edges, (double) cell - BASE_DEPTH);
    REQUIRE(passed > 0, "its steps are out of order or off the map");
    return passed - 1;
}

static double step_end(Ground const *g, int step)
{
    return step + 1 < g->edges.count ? g->edges.at[step + 1] + BASE_DEPTH : INFINITY;
}

/* The part that bears on one tile, so that searches within it are short. */
Ground ground_in(Ground const *g, int64_t key)
{
    int step = base_step(g, first_cell(key)), tile = keys_up_to(g->tiles, key);
    Numbers later = {g->edges.at + step + 1, g->edges.count - step - 1};
    Keys smaller = {g->tiles.at + tile, g->tiles.count - tile};
    int steps = 1 + numbers_up_to(later, (double) end_cell(key) - 1 - BASE_DEPTH);
    smaller.count = keys_up_to(smaller, last_key(key));
    return (Ground) {smaller, .edges = {g->edges.at + step, steps}, .levels = {g->levels.at + step, steps}};
}

static double mass_between(Ground const *g, int64_t cell, int64_t end)
{
    double mass = 0;
    for (int step = cell < end ? base_step(g, cell) : 0; cell < end; step++) {
        double edge = step_end(g, step), level = g->levels.at[step], km2 = 0;
        REQUIRE(edge >= (double) cell, "its steps are out of order or off the map");
        int64_t stop = edge < (double) end ? (int64_t) edge : end;
        for (int64_t key; level != 0 && cell < stop; cell = end_cell(key))
            km2 += area(key = first_tile(cell, stop));
        mass += level * km2;
        cell = stop;
        POLL(step);
    }
    return mass;
}

double base_level(Ground const *g, int64_t key)
{
    return g->levels.at[base_step(g, first_cell(key))];
}

double base_mass(Ground const *g, int64_t key)
{
    return mass_between(g, first_cell(key), end_cell(key));
}

/* Each step is walked once: a tile takes the masses of those directly within it, and the rest. */
Numbers base_masses(Ground const *g, Keys tiles)
{
    double *masses = NEW(double, tiles.count);
    int open[FINEST_ZOOM + 1], depth = 0;
    int64_t cell = 0;
    check_tiles(tiles, 0);
    EACH(i, tiles.count + 1) {
        int64_t start = i < tiles.count ? first_cell(tiles.at[i]) : INT64_MAX;
        while (depth > 0 && end_cell(tiles.at[open[depth - 1]]) <= start) {
            int closed = open[--depth];
            masses[closed] += mass_between(g, cell, end_cell(tiles.at[closed]));
            cell = end_cell(tiles.at[closed]);
            if (depth > 0)
                masses[open[depth - 1]] += masses[closed];
        }
        if (i == tiles.count)
            break;
        if (depth > 0)
            masses[open[depth - 1]] += mass_between(g, cell, start);
        masses[open[depth++] = i] = 0;
        cell = start;
    }
    return (Numbers) {masses, tiles.count};
}

bool is_level(Ground const *g, int64_t key)
{
    int next = keys_up_to(g->tiles, key);
    bool holds_a_tile = next < g->tiles.count && g->tiles.at[next] > key && g->tiles.at[next] <= last_key(key);
    double edge = step_end(g, base_step(g, first_cell(key)));
    return !holds_a_tile && !(edge >= (double) first_cell(key) + 1 && edge < (double) end_cell(key));
}

Pairs measure_by(Ground const *g, Pairs cover)
{
    Keys parts = unzipped(cover).tiles;
    double *running = NEW(double, cover.count + 1);
    Pairs measure = {0};
    running[0] = 0;
    EACH(i, cover.count)
        running[i + 1] = running[i] + cover.at[i].value;
    for (int i = 0, next; i < g->tiles.count; i = next) {
        int64_t key = checked_tile(g->tiles.at[i]);
        int before = keys_up_to(parts, key - 1), through = keys_up_to(parts, last_key(key));
        next = i + 1;
        host_poll();
        if (through > before) {
            append(&measure, (Pair) {key, {running[through] - running[before]}});
            continue;
        }
        next += keys_up_to((Keys) {g->tiles.at + next, g->tiles.count - next}, last_key(key));
        if (before > 0 && key <= last_key(parts.at[before - 1])) {  /* it is inside, with all that it holds */
            Keys inside = {g->tiles.at + i, next - i};
            const double *sizes = g->sizes.count ? g->sizes.at + i : base_masses(g, inside).at;
            EACH(j, inside.count)
                append(&measure, (Pair) {inside.at[j], {sizes[j]}});
        } else if (before == parts.count)
            break;
    }
    return measure;
}

/* The sum of a surface's heights times the sizes of its tiles. One that is not measured has none. */
double integral(Surface s, Keys measured, Numbers sizes, double rounding)
{
    double mass = 0, bulk = 0;
    REQUIRE(s.heights.count == s.tiles.count && sizes.count == measured.count, "its arrays differ in length");
    EACH(i, measured.count) {
        int tile = keys_up_to(s.tiles, measured.at[i]) - 1;
        double term = tile >= 0 && s.tiles.at[tile] == measured.at[i] ? times(s.heights.at[tile], sizes.at[i]) : 0;
        mass += term;
        bulk += fabs(term);
    }
    return mass > rounding * bulk ? mass : 0;
}

static Box square_of(int64_t key)
{
    double u = (double) gather(key >> 5) / CELLS_A_SIDE, v = (double) gather(key >> 6) / CELLS_A_SIDE;
    double side = 1.0 / (1 << zoom_of(key));
    return (Box) {u, u + side, v, v + side};
}

static bool meets_box(Box square, Box box)
{
    return square.top < box.bottom && square.bottom > box.top
        && ((square.west < box.east && square.east > box.west) || square.west + 1 < box.east);
}

static double area_in_box(int64_t key, Box square, Box box)
{
    double width = fmax(fmin(square.east, box.east) - fmax(square.west, box.west), 0)
        + fmax(fmin(square.east + 1, box.east) - fmax(square.west + 1, box.west), 0);
    if (square.top >= box.top && square.bottom <= box.bottom)
        return width * (area(key) * (1 << zoom_of(key)));
    return width * band_area(fmax(square.top, box.top), fmin(square.bottom, box.bottom));
}

static void cover_box(Ground const *g, int64_t parent, Box box, Pairs *cover)
{
    host_poll();
    for (int digit = 0; digit < 4; digit++) {
        int64_t key = child(parent, digit);
        Box square = square_of(key);
        double mass = 0;
        if (!meets_box(square, box))
            continue;
        if (square.top >= box.top && square.bottom <= box.bottom
            && ((square.west >= box.west && square.east <= box.east) || square.east + 1 <= box.east))
            mass = base_mass(g, key);
        else if (is_level(g, key))
            mass = base_level(g, key) * area_in_box(key, square, box);
        else
            cover_box(g, key, box, cover);
        if (mass > 0)
            append(cover, (Pair) {key, {mass}});
    }
}

Pairs box_measure(Ground g, Box box)
{
    Pairs found = {0};
    if (g.edges.count > 0) {
        cover_box(&g, 0, box, &found);
        return measure_by(&g, found);
    }
    EACH(i, g.tiles.count) {
        Box square = square_of(checked_tile(g.tiles.at[i]));
        if (meets_box(square, box))
            append(&found, (Pair) {g.tiles.at[i], {area_in_box(g.tiles.at[i], square, box)}});
    }
    return found;
}
