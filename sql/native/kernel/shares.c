/* The masses of many factors on one base, in one region after another. */
#include "kernel.h"

/*
 * A tile of a factor. Under a parent, its size is its own times the parent's heights `around` it, plus
 * those of the parent's tiles within it times their heights. Those are the terms `first` up to `end`.
 */
typedef struct { int slot, first, end; double height, around; } Term;

/* Its terms end where the next one's begin. Only a parent keeps its `surface`. */
typedef struct { int first; bool is_parent; Surface surface; } Factor;

struct Shares {
    Tally tiles;    /* gives each distinct tile a slot, whose sum is its size in the region at hand */
    Tally parents;  /* the position of each among the factors */
    Term *terms;
    Factor *factors;
    double *running;  /* for each term of a parent, the sum of those before it */
    int term_count, term_room, factor_count, factor_room;
};

Shares *new_shares(void)
{
    Shares *shares = NEW(Shares, 1);
    *shares = (Shares) {0};
    return shares;
}

/* A parent has an id below 0, and comes before its children. Without a parent, `parent` is 0. */
void add_factor(Shares *s, int64_t id, int64_t parent, Keys tiles, Numbers heights)
{
    REQUIRE(heights.count == tiles.count && s->running == NULL, "its tiles and heights differ in number");
    check_tiles(tiles, 0);
    Factor factor = {s->term_count, id < 0, EMPTY}, above = {0, .surface = EMPTY};
    Numbers around = {0};
    if (id < 0) {
        factor.surface = from_heights(
            (Keys) {copy_of(tiles.at, tiles.count), tiles.count},
            (Numbers) {copy_of(heights.at, tiles.count), tiles.count}, NULL);
        REQUIRE(position_of(&s->parents, id) < 0, "a parent is listed twice");
        tally(&s->parents, id, s->factor_count);
    } else if (parent != 0) {
        int position = position_of(&s->parents, parent);
        REQUIRE(position >= 0, "its parent is missing");
        above = s->factors[(int) s->parents.sums.at[position].value];
        around = times_around(tiles, heights, above.surface);
    }
    EACH(i, tiles.count + 1) {  /* with one more, of height 0, to hold the last running sum */
        Term term = {0};
        if (i < tiles.count)
            term = (Term) {
                tally(&s->tiles, tiles.at[i], 0),
                above.first + keys_up_to(above.surface.tiles, tiles.at[i]),
                above.first + keys_up_to(above.surface.tiles, last_key(tiles.at[i])),
                heights.at[i], around.count ? around.at[i] : heights.at[i]};
        s->terms = with_room(s->terms, s->term_count, &s->term_room, sizeof term);
        s->terms[s->term_count++] = term;
    }
    s->factors = with_room(s->factors, s->factor_count, &s->factor_room, sizeof factor);
    s->factors[s->factor_count++] = factor;
    host_free((void *) around.at);
}

static void set_sizes(Shares *s, Keys measured, const double *sizes)
{
    EACH(i, measured.count) {
        int slot = position_of(&s->tiles, measured.at[i]);
        if (slot >= 0)
            s->tiles.sums.at[slot].value = sizes ? sizes[i] : 0;
    }
}

/* The mass of each factor that is no parent, in the order in which they were added. */
Numbers masses_under(Shares *s, Keys measured, Numbers sizes, double rounding)
{
    REQUIRE(sizes.count == measured.count, "its arrays differ in length");
    double *masses = NEW(double, s->factor_count);
    int count = 0;
    if (s->running == NULL)
        s->running = memset(NEW(double, s->term_count + 1), 0, sizeof(double) * (size_t) (s->term_count + 1));
    set_sizes(s, measured, sizes.at);
    EACH(f, s->factor_count) {
        Factor factor = s->factors[f];
        int end = (f + 1 < s->factor_count ? s->factors[f + 1].first : s->term_count) - 1;
        double mass = 0, bulk = 0;
        for (int i = factor.first; POLL(i), i < end; i++) {
            Term term = s->terms[i];
            double size = s->tiles.sums.at[term.slot].value;
            if (size != 0) {
                double part = size * term.around + term.height * (s->running[term.end] - s->running[term.first]);
                mass += part;
                bulk += fabs(part);
            }
            if (factor.is_parent)
                s->running[i + 1] = mass;
        }
        if (!factor.is_parent)
            masses[count++] = mass > rounding * bulk ? fmin(mass, 1) : 0;
    }
    set_sizes(s, measured, NULL);
    return (Numbers) {masses, count};
}
