/* What the interior of a block takes off the matrix of its skeleton. */

#include "shared.h"

/* A column of Cᵀ: the row of its first entry, its row in the sparse matrix, and its place. */
typedef struct {
    int first, row, at;
} Column;

static int earlier(const void *one, const void *other) {
    const Column *a = one, *b = other;
    return a->first != b->first ? a->first - b->first : a->at - b->at;
}

/* Where the part of the band that begins at `first` ends: no entry couples it to the rest. */
static int end_of_part(int first, int size, long width, const double *band) {
    int end = first + 1;
    for (long j = first; j < end && end < size; j++)
        for (long i = least(j + width, size - 1); i >= end; i--)
            if (band[i + j * width] != 0) end = i + 1;
    return end;
}

/* Takes the products of the columns of H = L⁻¹Cᵀ off the target. A panel of LANES columns has
   `size` rows, of which those before the first entry of its ROWS columns are never read. */
static void subtract_products(int count, const Column *sorted, long size, long end,
                              const Lanes *panels, long stride, double *target) {
    for (int a = 0; a < count; a += ROWS) {
        const double *left = (const double *)(panels + a / LANES * size);
        for (int b = 0; b < least(a + ROWS, count); b += LANES) {
            const Lanes *right = panels + b / LANES * size;
            Lanes sums[ROWS] = {0}, products[ROWS];
            for (long i = sorted[a].first; i < end; i++)
                for (int r = 0; r < ROWS; r++)
                    sums[r] += left[(r / LANES * size + i) * LANES + r % LANES] * right[i];
            for (int r = 0; r < ROWS; r++) products[r] = sums[r];
            for (int r = 0; r < ROWS && a + r < count; r++)
                for (int k = 0; k < LANES && b + k <= a + r; k++) {
                    long row = sorted[a + r].at, column = sorted[b + k].at;
                    target[row * stride + column] -= products[r][k];
                    if (row != column) target[column * stride + row] -= products[r][k];
                }
        }
    }
}

int subtract_gram(int size, int width, const double *band, const int *starts, const int *columns,
                  const double *values, const int *places, int count, const int *rows,
                  const int *at, int stride, double *target) {
    Column *sorted = malloc((count + 1) * sizeof(Column));
    Lanes *panels = new_lanes((long)size * ((count + ROWS) / LANES));
    for (int first = 0, end; sorted && panels && first < size; first = end) {
        end = end_of_part(first, size, width, band);
        int active = 0;
        for (int c = 0; c < count; c++) {
            int earliest = end;
            for (int k = starts[rows[c]]; k < starts[rows[c] + 1]; k++)
                if (places[columns[k]] >= first) earliest = least(earliest, places[columns[k]]);
            if (earliest < end) sorted[active++] = (Column){earliest, rows[c], at[c]};
        }
        qsort(sorted, active, sizeof(Column), earlier);
        for (int a = 0; a - a % ROWS < active; a += LANES) {
            Lanes *panel = panels + (long)(a / LANES) * size;
            int start = sorted[a - a % ROWS].first;
            memset(panel + start, 0, (end - start) * sizeof(Lanes));
            for (int c = a; c < least(a + LANES, active); c++)
                for (int k = starts[sorted[c].row]; k < starts[sorted[c].row + 1]; k++)
                    if (places[columns[k]] >= first && places[columns[k]] < end)
                        panel[places[columns[k]]][c - a] += values[k];
            forward(start, end, width, band, panel);
        }
        subtract_products(active, sorted, size, end, panels, stride, target);
    }
    int status = sorted && panels ? 0 : -1;
    free(sorted);
    free(panels);
    return status;
}
