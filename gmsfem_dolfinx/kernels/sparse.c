/* Ordering, cutting up and multiplying the sparse matrices of blocks. */

#include "shared.h"

enum { LEFT_OUT = -1, UNSEEN = -2, AGAIN = -3 };

/* Lists the unseen unknowns that those from `next` on reach, nearest first. Returns their end. */
static int search(const int *starts, const int *columns, int next, int end, int *order,
                  int *places) {
    for (; next < end; next++)
        for (int k = starts[order[next]]; k < starts[order[next] + 1]; k++)
            if (places[columns[k]] == UNSEEN) order[places[columns[k]] = end++] = columns[k];
    return end;
}

static int width_of(const int *starts, const int *columns, int count, const int *order,
                    const int *places) {
    int width = 0;
    for (int i = 0; i < count; i++)
        for (int k = starts[order[i]]; k < starts[order[i] + 1]; k++)
            width = most(width, places[columns[k]] - i);
    return width;
}

/* Orders the part from `first` to `end` anew, from those of the seeds that lie in it. */
static int reorder(const int *starts, const int *columns, int first, int end, int count,
                   const int *seeds, int *order, int *places) {
    int next = first;
    for (int k = first; k < end; k++) places[order[k]] = AGAIN;
    for (int k = 0; k < count; k++)
        if (places[seeds[k]] == AGAIN) places[seeds[k]] = next++;
    if (next == first) places[order[end - 1]] = next++;
    int last = order[end - 1];
    for (int k = first; k < end; k++)
        if (places[order[k]] == AGAIN) places[order[k]] = UNSEEN;
    for (int k = 0; k <= count; k++) {
        int seed = k < count ? seeds[k] : last;
        if (places[seed] >= first) order[places[seed]] = seed;
    }
    return search(starts, columns, first, next, order, places);
}

int band_order(int size, const int *starts, const int *columns, const _Bool *chosen, int seed_count,
               const int *seeds, int *order, int *places) {
    for (int i = 0; i < size; i++) places[i] = chosen[i] ? UNSEEN : LEFT_OUT;
    int count = 0;
    for (int i = 0; i < size; i++)
        while (places[i] == UNSEEN) {
            order[places[i] = count] = i;
            int end = search(starts, columns, count, count + 1, order, places);
            count = reorder(starts, columns, count, end, seed_count, seeds, order, places);
        }
    return width_of(starts, columns, count, order, places);
}

int fill_band(const int *starts, const int *columns, const double *values, int size,
              const int *order, const int *places, int width, double *band) {
    for (long j = 0; j < size; j++)
        for (int k = starts[order[j]]; k < starts[order[j] + 1]; k++)
            if (places[columns[k]] >= j) band[places[columns[k]] + j * width] += values[k];
    return 0;
}

int add_rows(const int *starts, const int *columns, const double *values, int count,
             const int *rows, const int *at, const int *places, int stride, double *target) {
    for (int i = 0; i < count; i++)
        for (int k = starts[rows[i]]; k < starts[rows[i] + 1]; k++)
            if (places[columns[k]] >= 0)
                target[(long)at[i] * stride + places[columns[k]]] += values[k];
    return 0;
}

int combine_rows(const int *starts, const int *columns, const double *values, int size,
                 const double *vector, double *image) {
    for (int i = 0; i < size; i++)
        if (vector[i] != 0)
            for (int k = starts[i]; k < starts[i + 1]; k++)
                image[columns[k]] += vector[i] * values[k];
    return 0;
}

int untile(int count, const int *tile_starts, const int *tile_columns, const double *tiles,
           int height, int width, int first, int *starts, int *columns, double *values) {
    int filled = starts[0] = 0;
    for (int i = 0; i < count; i++)
        for (int row = 0; row < height; row++) {
            for (long k = tile_starts[i]; k < tile_starts[i + 1]; k++)
                for (int column = 0; column < width; column++, filled++) {
                    columns[filled] = (tile_columns[k] - first) * width + column;
                    values[filled] = tiles[(k * height + row) * width + column];
                }
            starts[i * height + row + 1] = filled;
        }
    return 0;
}
