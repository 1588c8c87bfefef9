/*
 * The arithmetic of densities, free of PostgreSQL.
 *
 * Each function is the twin of the one in sql/core/ or sql/postgis/ that has its name, and that one
 * gives the method. They do the same operations in the same order, so that even ties fall alike.
 * Nothing is freed unless it says so: the host drops all memory after a call.
 */
#ifndef PYQUAD_KERNEL_H
#define PYQUAD_KERNEL_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#pragma GCC visibility push(hidden)

/* The host provides these. All but host_free may leave by a long jump. */
void *host_allocate(size_t bytes);
void host_free(void *memory);
void host_poll(void);
_Noreturn void host_refuse(const char *fault);

#define NEW(type, count) ((type *) host_allocate(sizeof(type) * (size_t) (count)))
#define REQUIRE(condition, fault) ((condition) ? (void) 0 : host_refuse(fault))

/* Every loop whose length the input decides is one of these, so that it can be cancelled. */
#define POLL(i) ((i) % 1024 == 0 ? host_poll() : (void) 0)
#define EACH(i, count) for (int i = 0; POLL(i), i < (count); i++)

#define GOLDEN UINT64_C(0x9E3779B97F4A7C15)  /* spreads keys over a table, by multiplying */
#define PI 3.14159265358979323846
#define RADIANS_PER_DEGREE 0.0174532925199432957692
#define EQUATOR_RADIUS_KM 6378.137
#define ECCENTRICITY 0.08181919084262149
#define FINEST_ZOOM 26
#define CELLS_A_SIDE 0x1p26
#define ALL_CELLS 0x1p52
#define EDGE_TOLERANCE 1e-14
#define ROUNDING 1e-12
#define BASE_DEPTH 0x1p53           /* how far a base's edges are lowered */
#define LOWERED (INT64_C(1) << 58)  /* and its keys */

typedef struct { const double *at; int count; } Numbers;
typedef struct { const int64_t *at; int count; } Keys;

/* Nested tiles and their steps. The heights are missing where only the steps matter. */
typedef struct { Keys tiles; Numbers heights, edges, levels; } Surface;

/* A base stays lowered, and has no heights. Without one it is empty. */
typedef struct {
    Surface base, own;
    double total;
    Numbers lons, lon_bits, lats, lat_bits;
} Density;

/* pairs.c */
typedef struct { int64_t key; union { double value; int64_t item; }; } Pair;
typedef struct { Pair *at; int count, capacity; } Pairs;
typedef struct { Pairs sums; int *slots; int slot_bits; } Tally;

void *with_room(void *items, int count, int *room, size_t item_bytes);
void *copy_of(const void *items, int count);
void append(Pairs *pairs, Pair pair);
Surface unzipped(Pairs pairs);
void sort_pairs(Pairs *pairs);
int position_of(const Tally *table, int64_t key);
int tally(Tally *table, int64_t key, double value);
Surface tallied(Tally *table);

/* tiles.c */
double level_at(Numbers edges, Numbers levels, double cell);
double cell_at(double lon, double lat);
double longitude(double u);
double latitude(double v);
double band_area(double top, double bottom);
double area(int64_t key);
int64_t first_tile(int64_t first, int64_t end);
int64_t checked_tile(int64_t key);
void check_tiles(Keys tiles, int64_t lowered);
void check_steps(Numbers edges, Numbers levels, double depth);
Density parted(Density whole);
Surface with_heights_required(Surface s);
Density with_axes(Density d);

/* steps.c. Tiles are numbered from 1 in `owners` and `parents`, and 0 is the bare ground. */
typedef struct { Keys tiles; Numbers edges; int *owners, *parents; } Layout;

extern const Surface EMPTY;
Layout layout(Keys tiles);
double *levels_at(Surface s, Numbers edges);
Surface from_heights(Keys tiles, Numbers heights, bool *was_negative);
Surface from_levels(Layout shape, const double *levels);
Numbers scaled_numbers(Numbers numbers, double factor);
Numbers squares(Numbers numbers, double scale);
Surface scaled(Surface s, double factor);
Surface normalised(Surface s);
Keys tiles_of(const Surface *operands, int count);
Numbers edges_of(Surface a, Surface b);
Surface multiplied_steps(Surface a, Surface b);
Surface multiplied(Surface a, Surface b);
Numbers times_around(Keys keys, Numbers numbers, Surface s);
double coefficient(const Surface *links, int count, int source, int64_t key);
Surface bare_base(Density d);
Surface flat(Density d);
Surface flat_steps(Density d);

/* algebra.c */
bool same_base(Density const *a, Density const *b);
void add_terms(Tally *terms, Keys tiles, Numbers heights, double weight);
Surface merged(Tally *terms, double scale);
bool sum(const Density *operands, int count, Numbers weights, Density *result);
Surface peaked_product(const Surface *operands, int count, const Surface *base);
Density product_on_base(Density d, const Surface *factors, int count);
Density product(const Density *operands, int count);

/* mass.c and polygons.c. A measure is the size of a region in each of the tiles that it meets. */
typedef struct { double west, east, top, bottom; } Box;
typedef struct { const uint8_t *at; size_t count; } Bytes;

/*
 * What a region is measured on: some tiles, and the lowered steps of a base if there is one. `sizes`
 * is the base's mass in each tile, or empty. The lists are long, so only what is used is checked.
 */
typedef struct { Keys tiles; Numbers sizes, edges, levels; } Ground;

Ground ground_of(Keys tiles, Numbers sizes, Numbers edges, Numbers levels);
Ground ground_in(Ground const *g, int64_t key);
double base_level(Ground const *g, int64_t key);
double base_mass(Ground const *g, int64_t key);
Numbers base_masses(Ground const *g, Keys tiles);
bool is_level(Ground const *g, int64_t key);
Pairs measure_by(Ground const *g, Pairs cover);
double integral(Surface s, Keys measured, Numbers sizes, double rounding);
Pairs box_measure(Ground g, Box box);
Pairs region_measure(Ground g, Bytes wkb);

/* shares.c */
typedef struct Shares Shares;

Shares *new_shares(void);
void add_factor(Shares *shares, int64_t id, int64_t parent, Keys tiles, Numbers heights);
Numbers masses_under(Shares *shares, Keys measured, Numbers sizes, double rounding);

/* ranking.c */
typedef struct Ranking Ranking;
typedef struct { int64_t id; double value, intensity; } Candidate;
typedef struct { const Candidate *at; int count; double sum; } Candidates;

Ranking *new_ranking(Numbers cells, Keys groups, int top);
void rank_page(Ranking *r, int64_t group, int64_t id, double total, int64_t page,
               Surface own, const Surface *parent, const Surface *base);
void rank_on_base(Ranking *r, Surface base);
Candidates likeliest(Ranking *r, int position);

/* analysis.c and vector_tile.c */
Pairs pieces(Surface s, int64_t tile);
Pairs hotspots(Density d, double goal, bool by_mass);
double distance(Density a, Density b);
Numbers distances(Surface target, Surface parent, const Surface *factors, int count, Keys known, Numbers sizes);
bool thinned(Surface *s, int max_tiles, double min_mass);
Bytes vector_tile(Surface steps, double total, int64_t tile, int finest);

static inline int zoom_of(int64_t key) { return (int) (key & 31); }
static inline int64_t first_cell(int64_t key) { return key >> 5; }
static inline int64_t cells_in(int zoom) { return INT64_C(1) << 2 * (FINEST_ZOOM - zoom); }
static inline int64_t end_cell(int64_t key) { return first_cell(key) + cells_in(zoom_of(key)); }
static inline bool has_base(Density const *d) { return d->base.edges.count > 0; }

/* The last key that a tile within this one can have. */
static inline int64_t last_key(int64_t key) { return (end_cell(key) << 5) - 1; }

static inline int64_t tile_at(int64_t cell, int zoom) { return (cell & -cells_in(zoom)) << 5 | zoom; }

static inline int64_t child(int64_t key, int digit)
{
    return key + 1 + (digit * cells_in(zoom_of(key) + 1) << 5);
}

static inline int64_t gather(int64_t bits)
{
    bits &= 0x5555555555555555;
    bits = (bits | bits >> 1) & 0x3333333333333333;
    bits = (bits | bits >> 2) & 0x0F0F0F0F0F0F0F0F;
    bits = (bits | bits >> 4) & 0x00FF00FF00FF00FF;
    bits = (bits | bits >> 8) & 0x0000FFFF0000FFFF;
    return (bits | bits >> 16) & 0xFFFFFFFF;
}

static inline double times(double a, double b)
{
    double result = a * b;
    return fabs(result) < 1e-280 && b < 1 ? 0 : result;
}

/* SQL's width_bucket: how many of a sorted list are at most x. It is safe on any list. */
#define BUCKET(name, List, Item) \
    static inline int name(List list, Item x) \
    { \
        const Item *at = list.at; \
        if (list.count == 0) \
            return 0; \
        for (int left = list.count; left > 1; left -= left / 2) \
            at += -(at[left / 2] <= x) & left / 2; \
        return (int) (at - list.at) + (*at <= x); \
    }
BUCKET(numbers_up_to, Numbers, double)
BUCKET(keys_up_to, Keys, int64_t)

#pragma GCC visibility pop
#endif
