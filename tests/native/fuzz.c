/* Hands the kernel random densities, most of them spoilt. Usage: fuzz SEED ROUNDS */
#include <malloc.h>
#include <sanitizer/asan_interface.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>

#include "kernel.h"

static jmp_buf refusal;
static void **blocks;
static size_t block_count, block_room;
static uint64_t state;

void *host_allocate(size_t bytes)
{
    REQUIRE(bytes < 1 << 30, "it is too large");
    if (block_count == block_room)
        blocks = realloc(blocks, (block_room = 2 * block_room + 64) * sizeof *blocks);
    return blocks[block_count++] = malloc(bytes);
}

void host_free(void *memory)
{
    if (memory)
        ASAN_POISON_MEMORY_REGION(memory, malloc_usable_size(memory));
}

void host_poll(void) {}

void host_refuse(const char *fault)
{
    (void) fault;
    longjmp(refusal, 1);
}

static uint64_t bits(void)
{
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (state ^ state >> 31) * 0x9E3779B97F4A7C15u ^ state >> 33;
}

static int below(int count) { return (int) (bits() % (uint64_t) count); }
static double share(void) { return (double) (bits() >> 11) / 0x1p53; }

static double awkward(void)
{
    const double known[] = {
        0, -0.0, 1, -1, NAN, INFINITY, -INFINITY, 1e308, -1e308, 5e-324, 1e-300, 1e100,
        ALL_CELLS, ALL_CELLS + 1, -ALL_CELLS, -BASE_DEPTH, 0x1p63, 90, -90, 180, -180, 720};
    int choice = below(30);
    return choice < 22 ? known[choice] : (Pair) {.item = (int64_t) bits()}.value;
}

static double mostly(double usual) { return below(12) ? usual : awkward(); }

static int64_t tile_within(int64_t key, int depth)
{
    for (; depth > 0 && zoom_of(key) < FINEST_ZOOM; depth--)
        key = child(key, below(4));
    return key;
}

static Surface random_surface(int64_t root)
{
    Tally terms = {0};
    for (int count = below(below(20) ? 30 : 700), depth = below(8) ? 6 : 27; count > 0; count--)
        tally(&terms, tile_within(root, below(depth)), below(4) ? exp(20 * share() - 10) : -share());
    Surface s = tallied(&terms);
    return normalised(from_heights(s.tiles, s.heights, NULL));
}

/* A base, lowered. Some have other numbers in place of heights, as those of format 2 do. */
static Surface random_base(int64_t root)
{
    Surface s = random_surface(root);
    int count = s.edges.count + (s.edges.at[s.edges.count - 1] < ALL_CELLS);
    int64_t *keys = NEW(int64_t, s.tiles.count);
    double *edges = NEW(double, count), *levels = NEW(double, count);
    EACH(i, s.tiles.count)
        keys[i] = s.tiles.at[i] - LOWERED;
    EACH(i, count) {
        edges[i] = (i < s.edges.count ? s.edges.at[i] : ALL_CELLS) - BASE_DEPTH;
        levels[i] = i < s.edges.count ? s.levels.at[i] : 0;
    }
    return (Surface) {{keys, s.tiles.count}, {levels, below(2) * count}, {edges, count}, {levels, count}};
}

/* Two lists of 8-byte items as one, in a block of just its size. Some have a fault. */
static void *spoilt(const void *first, int some, const void *second, int more, int *count, int odds)
{
    int64_t *items = NEW(int64_t, some + more + 1), *result;
    *count = some + more;
    if (some)
        memcpy(items, first, 8 * (size_t) some);
    if (more)
        memcpy(items + some, second, 8 * (size_t) more);
    while (below(odds) == 0) {
        int at = below(*count + 1), other = below(*count + 1);
        items[*count] = (Pair) {.value = awkward()}.item;
        switch (below(7)) {
        case 0: items[at] = items[*count]; break;
        case 1: items[at] ^= (int64_t) (UINT64_C(1) << below(64)); break;
        case 2: items[at] = items[other]; break;
        case 3: *count = at; break;
        case 4: items += at, *count -= at; break;
        case 5: memmove(items + at, items + at + 1, 8 * (size_t) (*count - at)), *count -= *count > 0; break;
        default: EACH(i, *count) items[i] = items[*count];
        }
    }
    result = NEW(int64_t, *count);
    return memcpy(result, items, 8 * (size_t) *count);
}

static Numbers spoilt_numbers(Numbers a, Numbers b, int odds)
{
    Numbers list;
    list.at = spoilt(a.at, a.count, b.at, b.count, &list.count, odds);
    return list;
}

/* A value as PostgreSQL would hand it over. */
static Density packed(Density d, int odds)
{
    const Numbers none = {0};
    Density whole = {.total = mostly(d.total)};
    whole.own.tiles.at = spoilt(
        d.base.tiles.at, d.base.tiles.count, d.own.tiles.at, d.own.tiles.count, &whole.own.tiles.count, odds);
    whole.own.heights = spoilt_numbers(d.base.heights, d.own.heights, odds);
    whole.own.edges = spoilt_numbers(d.base.edges, d.own.edges, odds);
    whole.own.levels = spoilt_numbers(d.base.levels, d.own.levels, odds);
    whole.lon_bits = spoilt_numbers(d.lon_bits, none, odds);
    whole.lat_bits = spoilt_numbers(d.lat_bits, none, odds);
    return whole;
}

/* Polygons around a tile, which may cross themselves, and some with a fault in their bytes. */
static Bytes random_region(int64_t root)
{
    uint8_t buffer[8192], *at = buffer;
    double side = 1.0 / (1 << zoom_of(root));
    double u = (double) gather(root >> 5) / CELLS_A_SIDE, v = (double) gather(root >> 6) / CELLS_A_SIDE;
#define WRITE(type, number) (at = (uint8_t *) memcpy(at, &(type) {number}, sizeof(type)) + sizeof(type))
    int polygons = below(4), grid = below(2) ? 8 : 1 << 20;  /* a coarse one puts corners on tiles' edges */
    WRITE(uint8_t, 1), WRITE(int32_t, 6), WRITE(int32_t, polygons);
    EACH(polygon, polygons) {
        int rings = below(4);
        WRITE(uint8_t, 1), WRITE(int32_t, 3), WRITE(int32_t, rings);
        EACH(ring, rings) {
            int points = below(12);
            WRITE(int32_t, points);
            EACH(point, points) {
                WRITE(double, below(300) ? longitude(u + side * below(grid + 2) / grid) : awkward());
                WRITE(double, below(300) ? latitude(v + side * below(grid + 2) / grid) : awkward());
            }
        }
    }
    size_t size = below(10) ? (size_t) (at - buffer) : (size_t) below((int) (at - buffer));
    if (below(10) == 0)
        buffer[below((int) (at - buffer))] = (uint8_t) bits();
    return (Bytes) {memcpy(NEW(uint8_t, size), buffer, size), size};
}

/* A region's measure on lists that nothing has checked. */
static void measure(Density whole, int64_t root)
{
    int own = whole.own.tiles.count - keys_up_to(whole.own.tiles, -1);
    Numbers sizes = {whole.own.heights.at, below(2) && own <= whole.own.heights.count ? own : 0};
    Ground g = ground_of(whole.own.tiles, sizes, whole.own.edges, whole.own.levels);
    if (below(5) == 0) {
        base_masses(&g, g.tiles);
        return;
    }
    Box box = {mostly(share()), mostly(2 * share()), mostly(share()), mostly(share())};
    Surface found = unzipped(below(3) ? region_measure(g, random_region(root)) : box_measure(g, box));
    integral((Surface) {g.tiles, whole.own.heights}, found.tiles, found.heights, mostly(ROUNDING));
}

/* Some factors as parents and children, of which one may be missing or listed twice. */
static void share_out(const Surface *factors, int count, Surface measured)
{
    Shares *shares = new_shares();
    EACH(i, count)
        add_factor(shares, below(20) ? -1 - i : -1, 0, factors[i].tiles, factors[i].heights);
    for (int children = below(400); children > 0; children--) {
        Surface factor = factors[below(count)];
        add_factor(shares, children, -below(count + 1) - (below(2000) == 0), factor.tiles, factor.heights);
    }
    EACH(i, 2)
        masses_under(shares, measured.tiles, measured.heights, mostly(ROUNDING));
}

/* Pages of steps that nothing has checked, at cells in and around a tile. */
static void rank(Surface unchecked, const Surface *factors, int count, int64_t root)
{
    int size = below(200);
    double *cells = NEW(double, size);
    int64_t *groups = NEW(int64_t, size);
    EACH(i, size)
        groups[i] = below(99) ? below(3) : (int64_t) bits();
    EACH(i, size)
        cells[i] = below(2000) ? (double) first_cell(tile_within(below(9) ? root : 0, below(9))) : awkward();
    Ranking *r = new_ranking(
        (Numbers) {cells, size}, (Keys) {groups, below(2) ? size : below(40) ? 0 : size / 2}, below(40) ? 1 + below(12) : -below(2));
    for (int pages = below(40); pages > 0; pages--)
        rank_page(r, below(3), below(30), mostly(share()),
                  below(900) ? tile_within(root, below(3)) : (int64_t) bits(),
                  below(3) ? factors[below(count)] : unchecked,
                  below(2) ? &factors[below(count)] : NULL, below(4) ? NULL : &factors[below(count)]);
    if (below(2))
        rank_on_base(r, unchecked);
    EACH(i, size) {
        Candidates best = likeliest(r, i);
        EACH(j, isnan(best.sum) ? 0 : best.count - 1)
            if (best.at[j].intensity < best.at[j + 1].intensity)
                abort();
    }
}

static void measure_distances(const Surface *factors, int count)
{
    Keys known = below(3) ? tiles_of(factors, count - (count > 1 && below(9) == 0)) : (Keys) {0};
    double *sizes = NEW(double, known.count);
    EACH(i, known.count)
        sizes[i] = mostly(area(known.at[i]));
    distances(factors[below(count)], factors[below(count)], factors, count, known, (Numbers) {sizes, known.count});
}

static void find_coefficients(const Surface *links, int count, int64_t tile)
{
    int source = below(count);
    coefficient(links, count, source, below(9) ? tile : (int64_t) bits());
    EACH(i, links[source].tiles.count)
        coefficient(links, count, source, links[source].tiles.at[i]);
}

static void one_round(void)
{
    int64_t root = tile_within(0, below(27));
    Surface bases[] = {{{0}}, random_base(root), random_base(root)}, factors[4];
    int count = 1 + below(4), odds = 4 << below(5), usual = below(3);
    Density d[4], whole, result = {0};
    EACH(i, count) {
        Density sound = {bases[below(5) ? usual : below(3)], random_surface(root), 100 * share()};
        whole = packed(below(2) ? with_axes(sound) : sound, odds);
        level_at(whole.own.edges, whole.own.levels, cell_at(below(9) ? 800 * share() - 400 : 1e300, 180 * share() - 90));
        if (below(6) == 0)
            measure(whole, root);
        factors[i] = (d[i] = parted(whole)).own;
    }
    Density last = d[count - 1];
    double weights[] = {mostly(share()), mostly(0), mostly(1), mostly(1e-99)};
    int64_t tile = tile_within(below(4) ? root : 0, below(4));
    switch (below(16)) {
    case 0: sum(d, count, (Numbers) {weights, below(5)}, &result); break;
    case 1: result = product(d, count); break;
    case 2: result = product_on_base(d[0], factors, count); break;
    case 3: result.own = flat(d[0]); break;
    case 4: result.own = multiplied(d[0].own, last.own); break;
    case 5: result.own = from_heights(d[0].own.tiles, with_heights_required(d[0].own).heights, &(bool) {0}); break;
    case 6: result.own = peaked_product(factors, count, NULL), squares(whole.own.levels, mostly(1)); break;
    case 7: share_out(factors, count, below(2) ? last.own : whole.own); break;
    case 8: hotspots(d[0], mostly(share()), below(2)); break;
    case 9: distance(d[0], last); break;
    case 10: times_around(whole.own.tiles, whole.own.heights, d[0].own); break;
    case 11: vector_tile(flat_steps(d[0]), d[0].total, tile, zoom_of(tile) + below(15) - 1); break;
    case 12: rank(whole.own, factors, count, root); break;
    case 13: measure_distances(factors, count); break;
    case 14: find_coefficients(factors, count, tile); break;
    default:
        for (int most = 1 + below(20); thinned(&last.own, most, mostly(share() / 100));)
            result.own = parted(packed(last, 1 << 30)).own;
    }
    packed(with_axes(result), 1 << 30);  /* which reads all of it */
}

int main(int count, char **arguments)
{
    if (count != 3)
        return 2;
    volatile long refused = 0;
    for (volatile long round = 0; round < atol(arguments[2]); round++) {
        state = (uint64_t) atol(arguments[1]) << 40 | (uint64_t) round;
        if (setjmp(refusal) == 0)
            one_round();
        else
            refused++;
        while (block_count > 0) {
            void *block = blocks[--block_count];
            ASAN_UNPOISON_MEMORY_REGION(block, malloc_usable_size(block));
            free(block);
        }
    }
    printf("%ld\n", refused);
    return 0;
}
