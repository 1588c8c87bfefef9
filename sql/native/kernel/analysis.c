/* Hot-spots, distances and simplifying. */
#include "kernel.h"

/* Disjoint tiles within one, and their values, wherever those are above 0. */
Pairs pieces(Surface s, int64_t tile)
{
    Pairs found = {0};
    EACH(i, s.edges.count - 1) {
        int64_t cell = (int64_t) s.edges.at[i], end = (int64_t) s.edges.at[i + 1];
        cell = cell > first_cell(tile) ? cell : first_cell(tile);
        end = end < end_cell(tile) ? end : end_cell(tile);
        while (s.levels.at[i] > 0 && cell < end) {
            int64_t key = first_tile(cell, end);
            append(&found, (Pair) {key, {s.levels.at[i]}});
            cell = end_cell(key);
        }
    }
    return found;
}

/* The bits of a number from 0 up sort as it does. */
static int64_t rank_of(double number)
{
    return (Pair) {.value = number}.item & INT64_MAX;
}

static void add_leading_part(Pairs *parts, Pair piece, double km2)
{
    for (int depth = 0; depth < 8 && zoom_of(piece.key) < FINEST_ZOOM; depth++) {
        if (area(piece.key) <= km2 * (1 + 1e-9))
            break;
        piece.key++;
        for (int sibling = 0; sibling < 3 && area(piece.key) * (1 + 1e-9) < km2; sibling++) {
            append(parts, piece);
            km2 -= area(piece.key);
            piece.key = end_cell(piece.key) << 5 | zoom_of(piece.key);
        }
    }
    append(parts, piece);
}

Pairs hotspots(Density d, double goal, bool by_mass)
{
    Pairs all = pieces(flat_steps(d), 0), order = {0}, chosen = {0};
    double denser = 0;
    EACH(i, all.count)
        append(&order, (Pair) {-rank_of(all.at[i].value), .item = i});
    sort_pairs(&order);
    EACH(i, goal - denser > ROUNDING * goal ? all.count : 0) {
        Pair piece = all.at[order.at[i].item];
        double per_km2 = by_mass ? piece.value : 1;
        add_leading_part(&chosen, piece, (goal - denser) / per_km2);
        denser += area(piece.key) * per_km2;
    }
    return chosen;
}

double distance(Density a, Density b)
{
    Surface first = flat_steps(a), second = flat_steps(b);
    Numbers edges = edges_of(first, second);
    double *gaps = levels_at(first, edges), *others = levels_at(second, edges), mass = 0;
    EACH(i, edges.count)
        gaps[i] = fabs(gaps[i] - others[i]);
    Pairs parts = pieces((Surface) {.edges = edges, .levels = {gaps, edges.count}}, 0);
    EACH(i, parts.count)
        mass += parts.at[i].value * area(parts.at[i].key);
    return fmin(mass / 2, 1);
}

/* Half the sum of some masses times the gaps between two lists of levels, the second times a factor. */
static double gaps(const double *masses, const double *targets, const double *parents, double factor, int first, int end)
{
    double even = 0, odd = 0;  /* two sums, so that an addition need not wait for the last */
    for (; first + 1 < end; first += 2) {
        even += masses[first] * fabs(targets[first] - parents[first] * factor);
        odd += masses[first + 1] * fabs(targets[first + 1] - parents[first + 1] * factor);
    }
    if (first < end)
        even += masses[first] * fabs(targets[first] - parents[first] * factor);
    return (even + odd) / 2;
}

Numbers distances(Surface target, Surface parent, const Surface *factors, int count, Keys known, Numbers sizes)
{
    REQUIRE(sizes.count == known.count && count > 0, "its arrays differ in length");
    Layout shape = layout(tiles_of((Surface[]) {target, parent, {tiles_of(factors, count)}}, 3));
    double *ground = NEW(double, shape.tiles.count + 1), *found = NEW(double, count);
    ground[0] = 0;
    EACH(i, shape.tiles.count) {
        int position = keys_up_to(known, shape.tiles.at[i]) - 1;
        REQUIRE(known.count == 0 || (position >= 0 && known.at[position] == shape.tiles.at[i]), "a tile has no size");
        ground[i + 1] = known.count ? sizes.at[position] : area(shape.tiles.at[i]);
        ground[shape.parents[i + 1]] -= ground[i + 1];
    }
    double *starts = NEW(double, shape.edges.count), *masses = NEW(double, shape.edges.count);
    Numbers cells = {starts, 0};
    EACH(i, shape.edges.count)
        if (ground[shape.owners[i]] > 0) {
            starts[cells.count] = shape.edges.at[i];
            masses[cells.count++] = ground[shape.owners[i]];
            ground[shape.owners[i]] = 0;
        }
    double *targets = levels_at(target, cells), *parents = levels_at(parent, cells);
    EACH(f, count) {
        Numbers edges = factors[f].edges;
        double mass = 0;
        for (int step = -1, first = 0, end; step < edges.count; step++, first = end) {
            end = step + 1 < edges.count ? numbers_up_to(cells, edges.at[step + 1] - 1) : cells.count;
            mass += gaps(masses, targets, parents, step < 0 ? 0 : factors[f].levels.at[step], first, end);
            host_poll();
        }
        found[f] = fmin(mass, 1);
    }
    return (Numbers) {found, count};
}

/* One round of simplify. False if none is needed. */
bool thinned(Surface *s, int max_tiles, double min_mass)
{
    int size = with_heights_required(*s).tiles.count, light = 0, kept = 0;
    Layout shape = layout(s->tiles);
    const int *parents = shape.parents;
    struct own { double remaining, area, level; bool is_light, is_dropped; } *own = NEW(struct own, size + 1);
    own[0] = (struct own) {0};
    EACH(i, size) {
        double km2 = area(s->tiles.at[i]);
        own[i + 1] = (struct own) {km2, .is_light = fabs(s->heights.at[i]) * km2 < min_mass};
        own[parents[i + 1]].remaining -= km2;
        light += own[i + 1].is_light;
    }
    int excess = light > 0 ? light : size - max_tiles;
    if (size <= 1 || excess <= 0)
        return false;
    double *levels = levels_at(*s, shape.edges);
    EACH(i, shape.edges.count) {
        own[shape.owners[i]].area = fmax(own[shape.owners[i]].remaining, 0);
        own[shape.owners[i]].level = levels[i];
    }

    Pairs order = {0};
    EACH(i, size) {
        struct own tile = own[i + 1], around = own[parents[i + 1]];
        double cost = rint(1e12 * fabs(tile.level - around.level) * tile.area
            * (parents[i + 1] == 0 || tile.area == 0 ? 1 : around.area / (tile.area + around.area)));
        append(&order, (Pair) {rank_of(cost) + (tile.is_light ? INT64_MIN : 0), .item = i + 1});
    }
    sort_pairs(&order);
    EACH(i, excess < 1 + size / 8 ? excess : 1 + size / 8)
        own[order.at[i].item].is_dropped = true;
    EACH(i, size) {
        struct own tile = own[size - i], *around = &own[parents[size - i]];
        if (tile.is_dropped && around != own && tile.area != 0) {
            around->level = (around->level * around->area + tile.level * tile.area) / (around->area + tile.area);
            around->area += tile.area;
        }
    }

    int64_t *keys = NEW(int64_t, size);
    own[0].level = 0;
    EACH(i, size)
        if (!own[i + 1].is_dropped) {
            keys[kept++] = s->tiles.at[i];
            own[kept] = own[i + 1];
        }
    shape = layout((Keys) {keys, kept});
    levels = NEW(double, shape.edges.count);
    EACH(i, shape.edges.count)
        levels[i] = own[shape.owners[i]].level;
    *s = normalised(from_levels(shape, levels));
    return true;
}
