/* Lists of keyed numbers: growing them, sorting them, and adding them up by key. */
#include "kernel.h"

#define BYTES_PER_POLL ((size_t) 1 << 20)  /* copied in well under a millisecond */

/* A list of `count` items, moved to a larger block if it has no room for one more. */
void *with_room(void *items, int count, int *room, size_t item_bytes)
{
    if (count < *room)
        return items;
    *room = *room ? 2 * *room : 256;
    char *larger = host_allocate(item_bytes * (size_t) *room);
    for (size_t done = 0, bytes = item_bytes * (size_t) count; done < bytes; done += BYTES_PER_POLL) {
        memcpy(larger + done, (char *) items + done, bytes - done < BYTES_PER_POLL ? bytes - done : BYTES_PER_POLL);
        host_poll();
    }
    host_free(items);
    return larger;
}

/* A copy of a list of keys or numbers, to outlive the row that it came from. */
void *copy_of(const void *items, int count)
{
    int64_t *copy = NEW(int64_t, count);
    return count > 0 ? memcpy(copy, items, sizeof *copy * (size_t) count) : copy;
}

void append(Pairs *pairs, Pair pair)
{
    if (pairs->count == pairs->capacity)
        pairs->at = with_room(pairs->at, pairs->count, &pairs->capacity, sizeof pair);
    pairs->at[pairs->count++] = pair;
}

static int end_of_run(const Pairs *pairs, int i)
{
    while (++i < pairs->count && pairs->at[i - 1].key <= pairs->at[i].key)
        POLL(i);
    return i < pairs->count ? i : pairs->count;
}

/* A stable sort by key. It merges the runs that are there, so two sorted lists take one pass. */
void sort_pairs(Pairs *pairs)
{
    Pair *into = NEW(Pair, pairs->capacity);
    while (end_of_run(pairs, 0) < pairs->count) {
        Pair *from = pairs->at;
        for (int i = 0; i < pairs->count;) {
            int middle = end_of_run(pairs, i), end = end_of_run(pairs, middle);
            int left = i, right = middle;
            for (; POLL(i), left < middle && right < end; i++) {  /* with no branch to guess wrong */
                int takes_right = from[right].key < from[left].key;
                into[i] = from[left + (-takes_right & (right - left))];
                left += !takes_right;
                right += takes_right;
            }
            for (int rest = left < middle ? left : right; POLL(i), i < end; i++)
                into[i] = from[rest++];
        }
        pairs->at = into;
        into = from;
    }
    host_free(into);
}

/* The slot that holds a key's position from 1, or the free one where it would go. */
static inline int *slot_of(const Tally *table, int64_t key)
{
    uint64_t mask = (UINT64_C(1) << table->slot_bits) - 1;
    uint64_t hash = ((uint64_t) key ^ (uint64_t) key >> 29) * GOLDEN;
    for (uint64_t probe = 0;; probe++) {
        int *slot = &table->slots[((hash >> (64 - table->slot_bits)) + probe) & mask];
        if (*slot == 0 || table->sums.at[*slot - 1].key == key)
            return slot;
        POLL(probe + 1);
    }
}

/* A key's position, or -1 if the table lacks it. */
int position_of(const Tally *table, int64_t key)
{
    return table->slots ? *slot_of(table, key) - 1 : -1;
}

/* Add a value to a key's sum. Give the key's position, which counts the keys that came before it. */
int tally(Tally *table, int64_t key, double value)
{
    if (table->sums.count >= (1 << table->slot_bits) / 2) {
        host_free(table->slots);
        table->slot_bits = table->slot_bits ? table->slot_bits + 2 : 10;
        table->slots = NEW(int, 1 << table->slot_bits);
        EACH(i, 1 << (table->slot_bits - 6))
            memset(table->slots + 64 * i, 0, 64 * sizeof(int));
        EACH(i, table->sums.count)
            *slot_of(table, table->sums.at[i].key) = i + 1;
    }
    int *slot = slot_of(table, key);
    if (*slot == 0) {
        append(&table->sums, (Pair) {key, {value}});
        *slot = table->sums.count;
    } else
        table->sums.at[*slot - 1].value += value;
    return *slot - 1;
}

/* The keys as tiles, and the values as heights. */
Surface unzipped(Pairs pairs)
{
    int64_t *keys = NEW(int64_t, pairs.count);
    double *values = NEW(double, pairs.count);
    EACH(i, pairs.count) {
        keys[i] = pairs.at[i].key;
        values[i] = pairs.at[i].value;
    }
    return (Surface) {.tiles = {keys, pairs.count}, .heights = {values, pairs.count}};
}

/* The keys in order as tiles, and their sums as heights. This uses the table up. */
Surface tallied(Tally *table)
{
    sort_pairs(&table->sums);
    Surface sums = unzipped(table->sums);
    host_free(table->sums.at);
    host_free(table->slots);
    *table = (Tally) {0};
    return sums;
}
