/* Ordering and cutting up the sparse matrices of blocks. */

#include "shared.h"

enum { LEFT_OUT = -1, UNSEEN = -2 };

/* Lists the unseen unknowns that `root` reaches, nearest first, and returns where they end. */
static int search(const int *starts, const int *columns, int root, int end, int *order,
                  int *places) {
    int next = end;
    order[places[root] = end++] = root;
    for (; next < end; next++)
        for (int k = starts[order[next]]; k < starts[order[next] + 1]; k++)
            if (places[columns[k]] == UNSEEN) order[places[columns[k]] = end++] = columns[k];
    return end;
}

int band_order(int size, const int *starts, const int *columns, const _Bool *chosen, int *order,
               int *places) {
    for (int i = 0; i < size; i++) places[i] = chosen[i] ? UNSEEN : LEFT_OUT;
    int count = 0, width = 0;
    for (int i = 0; i < size; i++)
        while (places[i] == UNSEEN) {
            /* The second search starts at the far end of the first, so its fronts are short. */
            int end = search(starts, columns, i, count, order, places);
            for (int k = count; k < end; k++) places[order[k]] = UNSEEN;
            count = search(starts, columns, order[end - 1], count, order, places);
        }
    for (int i = 0; i < count; i++)
        for (int k = starts[order[i]]; k < starts[order[i] + 1]; k++)
            width = most(width, places[columns[k]] - i);
    return width;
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
