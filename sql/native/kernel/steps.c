/* From tiles to steps and back, and multiplying out. */
#include "kernel.h"

static const double ZERO[] = {0};
static const int64_t NO_KEY[] = {0};
const Surface EMPTY = {{NO_KEY, 0}, {ZERO, 0}, {ZERO, 1}, {ZERO, 1}};

Layout layout(Keys tiles)
{
    double *edges = NEW(double, 2 * tiles.count + 1);
    int *owners = NEW(int, 2 * tiles.count + 1), *parents = NEW(int, tiles.count + 1);
    struct { int tile; int64_t end; } open[FINEST_ZOOM + 2] = {{0, INT64_MAX}};
    int depth = 0, step = 0;
    edges[0] = owners[0] = parents[0] = 0;
    EACH(i, tiles.count + 1) {
        int64_t start = i < tiles.count ? first_cell(tiles.at[i]) : INT64_MAX - 1;
        for (; open[depth].end <= start; depth--)
            if (open[depth].end < open[depth - 1].end && open[depth].end < start) {
                edges[++step] = (double) open[depth].end;
                owners[step] = open[depth - 1].tile;
            }
        if (i == tiles.count)
            break;
        if ((double) start > edges[step])
            edges[++step] = (double) start;
        parents[i + 1] = open[depth++].tile;
        owners[step] = open[depth].tile = i + 1;
        open[depth].end = end_cell(tiles.at[i]);
    }
    return (Layout) {tiles, {edges, step + 1}, owners, parents};
}

/* The levels at some sorted cells. Before the first step they are 0. */
double *levels_at(Surface s, Numbers cells)
{
    double *levels = NEW(double, cells.count);
    int passed = 0;
    EACH(i, cells.count) {
        for (; passed < s.edges.count && s.edges.at[passed] <= cells.at[i]; passed++)
            POLL(passed);
        levels[i] = passed ? s.levels.at[passed - 1] : 0;
    }
    return levels;
}

Surface from_heights(Keys tiles, Numbers heights, bool *was_negative)
{
    Layout shape = layout(tiles);
    double *sums = NEW(double, tiles.count + 1), *sizes = NEW(double, tiles.count + 1);
    double *levels = NEW(double, shape.edges.count);
    sums[0] = sizes[0] = 0;
    EACH(i, tiles.count) {
        sums[i + 1] = sums[shape.parents[i + 1]] + heights.at[i];
        sizes[i + 1] = sizes[shape.parents[i + 1]] + fabs(heights.at[i]);
    }
    EACH(i, shape.edges.count) {
        double level = sums[shape.owners[i]], speck = ROUNDING * sizes[shape.owners[i]];
        levels[i] = level > speck ? level : 0;
        if (was_negative && level < -speck)
            *was_negative = true;
    }
    return (Surface) {tiles, heights, shape.edges, {levels, shape.edges.count}};
}

/* The tiles whose heights give these levels on a layout's steps, without those of height 0. */
static Surface tiles_for(Layout shape, const double *levels)
{
    int count = shape.tiles.count, kept = 0;
    double *own = NEW(double, count + 1), *heights = NEW(double, count);
    int64_t *keys = NEW(int64_t, count);
    EACH(i, count + 1)
        own[i] = NAN;
    EACH(i, shape.edges.count)
        own[shape.owners[i]] = levels[i];
    EACH(i, count) {
        double around = own[shape.parents[i + 1]];
        if (isnan(own[i + 1]))
            own[i + 1] = around;
        keys[kept] = shape.tiles.at[i];
        heights[kept] = own[i + 1] - around;
        kept += heights[kept] != 0;
    }
    return (Surface) {.tiles = {keys, kept}, .heights = {heights, kept}};
}

static Surface changes(Surface s)
{
    double *edges = NEW(double, s.edges.count), *levels = NEW(double, s.edges.count);
    int kept = 0;
    EACH(i, s.edges.count) {
        edges[kept] = s.edges.at[i];
        levels[kept] = s.levels.at[i];
        kept += i == 0 || s.levels.at[i] != s.levels.at[i - 1];
    }
    return (Surface) {s.tiles, s.heights, {edges, kept}, {levels, kept}};
}

Surface from_levels(Layout shape, const double *levels)
{
    Surface s = tiles_for(shape, levels);
    s.edges = shape.edges;
    s.levels = (Numbers) {levels, shape.edges.count};
    return s.tiles.count < shape.tiles.count ? changes(s) : s;
}

Numbers scaled_numbers(Numbers numbers, double factor)
{
    double *result = NEW(double, numbers.count);
    EACH(i, numbers.count)
        result[i] = times(numbers.at[i], factor);
    return (Numbers) {result, numbers.count};
}

Numbers squares(Numbers numbers, double scale)
{
    double *result = NEW(double, numbers.count);
    EACH(i, numbers.count)
        result[i] = (numbers.at[i] * scale) * (numbers.at[i] * scale);
    return (Numbers) {result, numbers.count};
}

Surface scaled(Surface s, double factor)
{
    return (Surface) {s.tiles, scaled_numbers(s.heights, factor), s.edges, scaled_numbers(s.levels, factor)};
}

Surface normalised(Surface s)
{
    double mass = 0;
    bool is_zero = true;
    EACH(i, s.tiles.count)
        mass += s.heights.at[i] * area(s.tiles.at[i]);
    EACH(i, s.levels.count)
        is_zero &= s.levels.at[i] == 0;
    if (mass <= 0 || is_zero)
        return EMPTY;
    return fabs(mass - 1) > ROUNDING ? scaled(s, 1 / mass) : s;
}

/* The sorted union of two sorted lists. */
#define UNITED(name, List, Item) \
    static List name(List a, List b) \
    { \
        Item *all = NEW(Item, a.count + b.count); \
        int count = 0; \
        for (int i = 0, j = 0; i < a.count || j < b.count; count++) { \
            POLL(count); \
            all[count] = j == b.count || (i < a.count && a.at[i] < b.at[j]) ? a.at[i] : b.at[j]; \
            i += i < a.count && a.at[i] == all[count]; \
            j += j < b.count && b.at[j] == all[count]; \
        } \
        return (List) {all, count}; \
    }
UNITED(united_keys, Keys, int64_t)
UNITED(united_numbers, Numbers, double)

Keys tiles_of(const Surface *operands, int count)
{
    if (count == 1)
        return operands->tiles;
    return united_keys(tiles_of(operands, count / 2), tiles_of(operands + count / 2, count - count / 2));
}

Numbers edges_of(Surface a, Surface b)
{
    return united_numbers(a.edges, b.edges);
}

Surface multiplied_steps(Surface a, Surface b)
{
    Numbers edges = edges_of(a, b);
    double *levels = levels_at(a, edges), *factors = levels_at(b, edges);
    EACH(i, edges.count)
        levels[i] = times(levels[i], factors[i]);
    return changes((Surface) {EMPTY.tiles, EMPTY.heights, edges, {levels, edges.count}});
}

Surface multiplied(Surface a, Surface b)
{
    Surface steps = multiplied_steps(a, b);
    Layout shape = layout(united_keys(a.tiles, b.tiles));
    Surface s = tiles_for(shape, levels_at(steps, shape.edges));
    return (Surface) {s.tiles, s.heights, steps.edges, steps.levels};
}

Numbers times_around(Keys keys, Numbers numbers, Surface s)
{
    REQUIRE(numbers.count == keys.count && s.heights.count == s.tiles.count, "its arrays differ in length");
    double *products = NEW(double, keys.count);
    EACH(i, keys.count) {
        int64_t cell = first_cell(keys.at[i]);
        double level = level_at(s.edges, s.levels, (double) cell), smaller = 0;
        for (int j = keys_up_to(s.tiles, keys.at[i]); j < s.tiles.count && first_cell(s.tiles.at[j]) == cell; j++)
            smaller += s.heights.at[j];
        products[i] = fabs(level - smaller) > ROUNDING * level ? times(numbers.at[i], level - smaller) : 0;
    }
    return (Numbers) {products, keys.count};
}

/* The first cell of a tile that no smaller tile of any link covers, or else the cell after its last. */
static int64_t own_cell(const Surface *links, int count, int64_t tile)
{
    int64_t cell = first_cell(tile);
    for (int passed = 0; POLL(passed + 1), cell < end_cell(tile); passed++) {
        int64_t smaller = INT64_MAX;
        for (int link = 0; link < count; link++) {
            int next = keys_up_to(links[link].tiles, cell << 5 | zoom_of(tile));
            if (next < links[link].tiles.count && links[link].tiles.at[next] < smaller)
                smaller = links[link].tiles.at[next];
        }
        if (first_cell(smaller) != cell)
            break;
        cell = end_cell(smaller);
    }
    return cell;
}

double coefficient(const Surface *links, int count, int source, int64_t key)
{
    double inside = 0;
    for (int link = 0; link < source; link++) {
        int position = keys_up_to(links[link].tiles, key);
        if (position > 0 && links[link].tiles.at[position - 1] == key)
            return 0;
    }
    for (int64_t tile = checked_tile(key);; tile = tile_at(first_cell(tile), zoom_of(tile) - 1)) {
        int64_t cell = own_cell(links, count, tile);
        if (cell < end_cell(tile)) {
            double level = 1;
            for (int link = 0; link < count; link++)
                level = times(level_at(links[link].edges, links[link].levels, (double) cell), level);
            if (tile != key)
                return inside - level;
            inside = level;
        } else if (tile == key)
            return 0;
        if (tile == 0)
            return inside;
    }
}

Surface bare_base(Density d)
{
    int64_t *keys = NEW(int64_t, d.base.tiles.count);
    double *edges = NEW(double, d.base.edges.count);
    EACH(i, d.base.tiles.count)
        keys[i] = d.base.tiles.at[i] + LOWERED;
    EACH(i, d.base.edges.count)
        edges[i] = d.base.edges.at[i] + BASE_DEPTH;
    return (Surface) {{keys, d.base.tiles.count}, EMPTY.heights, {edges, d.base.edges.count}, d.base.levels};
}

Surface flat(Density d)
{
    return has_base(&d) ? multiplied(bare_base(d), d.own) : d.own;
}

Surface flat_steps(Density d)
{
    return has_base(&d) ? multiplied_steps(bare_base(d), d.own) : d.own;
}
