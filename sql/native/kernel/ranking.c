/* The likeliest densities at many cells, from their pages in any order. */
#include "kernel.h"

#define AHEAD 16  /* the cells were given in no order, so memory is asked for this many early */

/* A candidate below the bar cannot be among a cell's best, of which so many are kept. */
typedef struct { double sum, bar; int kept; } Standing;

/* Each cell keeps its best so far as a heap, with the least likely of them on top. */
struct Ranking {
    Keys groups;  /* these two are in order, by group and then by cell */
    Numbers cells;
    int top, *places;  /* for each of the cells as they were given, its place in that order */
    Standing *standings;
    Candidate *best;
};

/* Without groups, every cell is in group 1. */
Ranking *new_ranking(Numbers cells, Keys groups, int top)
{
    Pairs order = {0};
    Ranking *r = NEW(Ranking, 1);
    double *sorted = NEW(double, cells.count);
    int64_t *numbers = NEW(int64_t, cells.count);
    REQUIRE(top > 0 && (groups.count == 0 || groups.count == cells.count), "its arrays differ in length");
    *r = (Ranking) {
        {numbers, cells.count}, {sorted, cells.count}, top, NEW(int, cells.count),
        NEW(Standing, cells.count), NEW(Candidate, (size_t) cells.count * (size_t) top)};
    EACH(i, cells.count) {
        REQUIRE(cells.at[i] >= 0 && cells.at[i] <= ALL_CELLS, "a point is off the map");
        append(&order, (Pair) {(int64_t) cells.at[i], .item = i});
    }
    sort_pairs(&order);
    EACH(i, groups.count)
        order.at[i].key = groups.at[order.at[i].item];
    if (groups.count > 0)
        sort_pairs(&order);
    EACH(i, cells.count) {
        numbers[i] = groups.count ? order.at[i].key : 1;
        sorted[i] = groups.count ? cells.at[order.at[i].item] : (double) order.at[i].key;
        r->places[order.at[i].item] = i;
        r->standings[i] = (Standing) {0};
    }
    host_free(order.at);
    return r;
}

static bool is_less_likely(Candidate a, Candidate b)
{
    return a.intensity < b.intensity || (a.intensity == b.intensity && a.id > b.id);
}

/* Put a candidate in place of the top of a heap. */
static void replace_top(Candidate *heap, int count, Candidate c)
{
    int hole = 0;
    for (int below; (below = 2 * hole + 1) < count; hole = below) {
        below += below + 1 < count && is_less_likely(heap[below + 1], heap[below]);
        if (!is_less_likely(heap[below], c))
            break;
        heap[hole] = heap[below];
    }
    heap[hole] = c;
}

static void offer(Ranking *r, int place, Candidate c)
{
    Candidate *heap = r->best + (size_t) place * (size_t) r->top;
    if (r->standings[place].kept < r->top) {
        int hole = r->standings[place].kept++;
        for (; hole > 0 && is_less_likely(c, heap[(hole - 1) / 2]); hole = (hole - 1) / 2)
            heap[hole] = heap[(hole - 1) / 2];
        heap[hole] = c;
    } else if (is_less_likely(heap[0], c))
        replace_top(heap, r->top, c);
    if (r->standings[place].kept == r->top)
        r->standings[place].bar = heap[0].intensity;
}

/* Offer a candidate at one place and at those after it, up to a cell. Give the place after them. */
static int offer_to_run(Ranking *r, int place, int end, double until, Candidate c)
{
    Standing *standings = r->standings;
    const double *cells = r->cells.at;
    do {
        POLL(place);
        standings[place].sum += c.intensity;
        if (!(c.intensity < standings[place].bar) && c.intensity != 0)
            offer(r, place, c);
    } while (++place < end && cells[place] < until);
    return place;
}

/* Some steps, and the level that they keep up to a cell. */
typedef struct { Numbers edges, levels; double level, until; } Walk;

static Walk walk_along(const Surface *s)
{
    REQUIRE(s == NULL || s->edges.count == s->levels.count, "its arrays differ in length");
    return s ? (Walk) {s->edges, s->levels, 0, 0} : (Walk) {.level = 1, .until = INFINITY};
}

/* The cells must come in order. */
static inline double level_on(Walk *walk, double cell)
{
    if (cell >= walk->until) {
        int passed = numbers_up_to(walk->edges, cell);
        walk->level = passed > 0 ? walk->levels.at[passed - 1] : 0;
        walk->until = passed < walk->edges.count ? walk->edges.at[passed] : INFINITY;
    }
    return walk->level;
}

/* A page of a candidate in one group. Its parent and base may be NULL. */
void rank_page(Ranking *r, int64_t group, int64_t id, double total, int64_t page,
               Surface own, const Surface *parent, const Surface *base)
{
    Walk walks[] = {walk_along(&own), walk_along(parent), walk_along(base)};
    int start = group > INT64_MIN ? keys_up_to(r->groups, group - 1) : 0, stop = keys_up_to(r->groups, group);
    Numbers cells = {r->cells.at + start, stop - start};
    int first = start + numbers_up_to(cells, (double) first_cell(checked_tile(page)) - 1);
    int end = start + numbers_up_to(cells, (double) end_cell(page) - 1);
    for (int i = first; i < end;) {
        double cell = r->cells.at[i];
        double value = times(level_on(&walks[0], cell), level_on(&walks[1], cell)) * level_on(&walks[2], cell);
        double until = fmin(walks[0].until, fmin(walks[1].until, walks[2].until));
        i = offer_to_run(r, i, end, until, (Candidate) {id, value, value == 0 ? 0 : total * value});
    }
}

/* Multiply the values by the lowered steps of a base that all the candidates have. */
void rank_on_base(Ranking *r, Surface base)
{
    Walk walk = walk_along(&base);
    EACH(i, r->cells.count) {
        if (i == 0 || r->groups.at[i] != r->groups.at[i - 1])
            walk.until = -INFINITY;
        double level = level_on(&walk, r->cells.at[i] - BASE_DEPTH);
        r->standings[i].kept *= level > 0;
        for (int j = 0; j < r->standings[i].kept; j++)
            r->best[(size_t) i * (size_t) r->top + (size_t) j].value *= level;
    }
}

/* The best at one of the cells as they were given, likeliest first. This uses them up. */
Candidates likeliest(Ranking *r, int position)
{
    int place = r->places[position], count = r->standings[place].kept;
    Candidate *heap = r->best + (size_t) place * (size_t) r->top;
    if (position < r->cells.count - AHEAD) {
        __builtin_prefetch(&r->standings[r->places[position + AHEAD]]);
        __builtin_prefetch(r->best + (size_t) r->places[position + AHEAD] * (size_t) r->top);
    }
    for (int left = count - 1; left > 0; left--) {
        Candidate least = heap[0];
        replace_top(heap, left, heap[left]);
        heap[left] = least;
        POLL(left);
    }
    r->standings[place].kept = 0;
    return (Candidates) {heap, count, r->standings[place].sum};
}
