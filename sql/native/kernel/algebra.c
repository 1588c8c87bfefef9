/* Union and intersection. */
#include "kernel.h"

static Density alone(Surface s, double total)
{
    return (Density) {.own = s, .total = total};
}

static Density on_base(Density d, Surface factor, double total)
{
    return (Density) {d.base, factor, total, .lon_bits = d.lon_bits, .lat_bits = d.lat_bits};
}

static bool same_numbers(Numbers a, Numbers b)
{
    bool same = a.count == b.count;
    EACH(i, same ? a.count : 0)
        same = a.at[i] == b.at[i];
    return same;
}

bool same_base(Density const *a, Density const *b)
{
    return same_numbers(a->base.levels, b->base.levels) && same_numbers(a->base.edges, b->base.edges);
}

void add_terms(Tally *terms, Keys tiles, Numbers heights, double weight)
{
    REQUIRE(heights.count == tiles.count, "its tiles and heights differ in number");
    EACH(i, tiles.count)
        tally(terms, tiles.at[i], times(heights.at[i], weight));
}

Surface merged(Tally *terms, double scale)
{
    int kept = 0;
    Pair *sums = terms->sums.at;
    EACH(i, terms->sums.count)
        if (fabs(sums[i].value) >= 1e-280)
            sums[kept++] = (Pair) {sums[i].key, {times(sums[i].value, scale)}};
    terms->sums.count = kept;
    return tallied(terms);
}

/* False if the weights are not allowed. The SQL then says why. */
bool sum(const Density *operands, int count, Numbers weights, Density *result)
{
    Tally factors = {0}, others = {0};
    const Density *based = NULL;
    double total = 0;
    EACH(i, count) {
        const Density *d = &operands[i];
        double weight = i < weights.count ? weights.at[i] : d->total;
        if (!(weight >= 0 && weight <= 1e100))
            return false;
        if (weight == 0)
            continue;
        if (based == NULL && has_base(d))
            based = d;
        bool is_factor = based && (d == based || same_base(d, based));
        Surface term = is_factor ? d->own : flat(*d);
        add_terms(is_factor ? &factors : &others, term.tiles, term.heights, weight);
        total += term.tiles.count > 0 ? weight : 0;
    }
    if (total > 0 && total < 1e-100)
        return false;

    double scale = 1 / fmax(total, 1e-100);
    Surface factor = merged(&factors, scale), rest = merged(&others, scale);
    if (factor.tiles.count > 0) {
        *result = on_base(*based, from_heights(factor.tiles, factor.heights, NULL), total);
        if (rest.tiles.count == 0)
            return true;
        factor = flat(*result);
        add_terms(&others, factor.tiles, factor.heights, 1);
        add_terms(&others, rest.tiles, rest.heights, 1);
        rest = merged(&others, 1);
    }
    *result = alone(from_heights(rest.tiles, rest.heights, NULL), total);
    return true;
}

static double log_or_none(double level)
{
    return level > 0 ? log(level) : -INFINITY;
}

/* The log of the product on each step. The sums are in fixed point, in two words that never carry. */
static double *log_product(const Surface *operands, int count, Numbers edges)
{
    const int64_t word = INT64_C(1) << 32;
    double *logs = levels_at(operands[0], edges);
    if (count == 2) {
        double *others = levels_at(operands[1], edges);
        EACH(i, edges.count)
            logs[i] = log_or_none(logs[i]) + log_or_none(others[i]);
        return logs;
    }
    struct change { int64_t positive, high, low; } so_far = {0}, *changes = NEW(struct change, edges.count);
    EACH(i, edges.count)
        changes[i] = so_far;
    EACH(operand, count) {
        Surface s = operands[operand];
        struct change before = {0};
        EACH(i, s.edges.count) {
            int64_t fixed = s.levels.at[i] > 0 ? llrint(fmin(log(s.levels.at[i]), 710) * 0x1p50) : 0;
            struct change here = {s.levels.at[i] > 0, fixed / word, fixed % word};
            struct change *change = &changes[numbers_up_to(edges, s.edges.at[i]) - 1];
            change->positive += here.positive - before.positive;
            change->high += here.high - before.high;
            change->low += here.low - before.low;
            before = here;
        }
    }
    EACH(i, edges.count) {
        so_far.positive += changes[i].positive;
        so_far.high += changes[i].high;
        so_far.low += changes[i].low;
        logs[i] = so_far.positive < count ? -INFINITY
            : ((double) so_far.high * (double) word + (double) so_far.low) / 0x1p50;
    }
    return logs;
}

Surface peaked_product(const Surface *operands, int count, const Surface *base)
{
    Surface all = {.tiles = tiles_of(operands, count)};
    Layout shape = layout(base ? tiles_of((Surface[]) {all, *base}, 2) : all.tiles);
    double *logs = log_product(operands, count, shape.edges), peak = -INFINITY;
    double *shared = base ? levels_at(*base, shape.edges) : NULL;
    EACH(i, shape.edges.count) {
        if (base)
            logs[i] += count * log_or_none(shared[i]);
        peak = logs[i] > peak ? logs[i] : peak;
    }
    EACH(i, shape.edges.count)
        logs[i] = logs[i] - peak > -600 ? exp(logs[i] - peak) : 0;
    return peak == -INFINITY ? EMPTY : from_levels(shape, logs);
}

/* Raise a base to a power, with a peak of 1. False if its levels would be too far apart for one. */
static bool base_power(Surface *base, int exponent)
{
    const double *levels = base->levels.at;
    double peak = 0, low = INFINITY, *raised = NEW(double, base->levels.count);
    EACH(i, base->levels.count) {
        peak = levels[i] > peak ? levels[i] : peak;
        low = levels[i] > 0 && levels[i] < low ? levels[i] : low;
    }
    if (peak == 0 || exponent * log10(peak / low) > 30)
        return false;
    EACH(i, base->levels.count)
        raised[i] = exponent == 2 ? (levels[i] / peak) * (levels[i] / peak) : pow(levels[i] / peak, exponent);
    base->levels.at = raised;
    return true;
}

Density product_on_base(Density d, const Surface *factors, int count)
{
    REQUIRE(has_base(&d) && count > 0, "its base is missing");
    Density power = d;
    if (count == 1 || base_power(&power.base, count)) {
        Surface factor = peaked_product(factors, count, NULL);
        Ground g = {.edges = power.base.edges, .levels = power.base.levels};
        Numbers sizes = base_masses(&g, factor.tiles);
        double whole = count == 1 ? 1 : base_mass(&g, 0);
        double mass = integral(factor, factor.tiles, sizes, 0) / whole;
        if (1e5 * mass > 1) {
            power.base.levels = scaled_numbers(power.base.levels, 1 / whole);
            return on_base(power, scaled(factor, 1 / mass), NAN);
        }
    }
    Surface base = bare_base(d);
    return alone(normalised(peaked_product(factors, count, &base)), NAN);
}

Density product(const Density *operands, int count)
{
    Surface *surfaces = NEW(Surface, count);
    bool on_one_base = has_base(operands);
    EACH(i, count - 1)
        on_one_base = on_one_base && same_base(operands, &operands[i + 1]);
    EACH(i, count)
        surfaces[i] = on_one_base ? operands[i].own : flat(operands[i]);
    if (on_one_base)
        return product_on_base(operands[0], surfaces, count);
    return alone(normalised(peaked_product(surfaces, count, NULL)), NAN);
}
