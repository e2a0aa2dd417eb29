/* Substitution with LAPACK's band Cholesky factor L, which itself takes a column at a time. */

#include "shared.h"
#include "triangle.h"

/* Rows `first` to `end` of L⁻¹x, where x is zero before `first`. */
static void forward(long first, long end, long width, const double *band, Lanes *x) {
    long i = first;
    for (; width >= ROWS && i + ROWS <= end; i += ROWS) {
        long common = most(first, i + ROWS - 1 - width);
        Lanes sums[ROWS];
#pragma GCC unroll 8
        for (int r = 0; r < ROWS; r++) {
            sums[r] = x[i + r];
            for (long j = most(first, i + r - width); j < common; j++)
                sums[r] -= band[i + r + j * width] * x[j];
        }
        for (long j = common; j < i; j++)
            for (int r = 0; r < ROWS; r++) sums[r] -= band[i + r + j * width] * x[j];
#pragma GCC unroll 8
        for (int r = 0; r < ROWS; r++) {
            for (int q = 0; q < r; q++) sums[r] -= band[i + r + (i + q) * width] * sums[q];
            x[i + r] = sums[r] *= 1 / band[(i + r) * (width + 1)];
        }
    }
    for (; i < end; i++) {
        for (long j = most(first, i - width); j < i; j++) x[i] -= band[i + j * width] * x[j];
        x[i] *= 1 / band[i * (width + 1)];
    }
}

static void backward(long size, long width, const double *band, Lanes *x) {
    long end = size;
    for (; width >= ROWS && end >= ROWS; end -= ROWS) {
        long j = end - ROWS, common = least(j + width + 1, size);
        Lanes sums[ROWS];
#pragma GCC unroll 8
        for (int r = 0; r < ROWS; r++) {
            sums[r] = x[j + r];
            for (long i = common; i < least(j + r + width + 1, size); i++)
                sums[r] -= band[i + (j + r) * width] * x[i];
        }
        for (long i = end; i < common; i++)
            for (int r = 0; r < ROWS; r++) sums[r] -= band[i + (j + r) * width] * x[i];
#pragma GCC unroll 8
        for (int r = ROWS - 1; r >= 0; r--) {
            for (int q = ROWS - 1; q > r; q--) sums[r] -= band[j + q + (j + r) * width] * sums[q];
            x[j + r] = sums[r] *= 1 / band[(j + r) * (width + 1)];
        }
    }
    for (long j = end - 1; j >= 0; j--) {
        for (long i = least(j + width, size - 1); i > j; i--) x[j] -= band[i + j * width] * x[i];
        x[j] *= 1 / band[j * (width + 1)];
    }
}

static void solve_lanes(long size, long width, const double *band, int passes, Lanes *x) {
    if (passes & FORWARD) forward(0, size, width, band, x);
    if (passes & BACKWARD) backward(size, width, band, x);
}

static void solve_one(long size, long width, const double *band, int passes, double *x) {
    Triangle factor = {band, size, width, .is_packed = 0, .is_single = 0};
    if (passes & FORWARD) divide(factor, x);
    if (passes & BACKWARD) divide_transposed(factor, x);
}

int substitute(int size, int width, const double *band, int passes, int count, double *values) {
    if (count == 1) {
        solve_one(size, width, band, passes, values);
        return 0;
    }
    Lanes *x = new_lanes(size);
    if (!x) return -1;
    for (int first = 0; first < count; first += LANES) {
        for (long i = 0; i < size; i++) load_lanes(x + i, values + i * count + first, count - first);
        solve_lanes(size, width, band, passes, x);
        for (long i = 0; i < size; i++) store_lanes(values + i * count + first, x + i, count - first);
    }
    free(x);
    return 0;
}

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

static inline double row_times(const Implicit *block, int row, const double *field) {
    double sums[CHAINS] = {0};
    int k = block->starts[row], end = block->starts[row + 1];
    for (; k + CHAINS <= end; k += CHAINS)
        for (int r = 0; r < CHAINS; r++) sums[r] += block->values[k + r] * field[block->columns[k + r]];
    for (; k < end; k++) sums[0] += block->values[k] * field[block->columns[k]];
    return sums[0] + sums[1] + sums[2] + sums[3];
}

static inline void row_times_lanes(const Implicit *block, int row, const Lanes *field, Lanes *sum) {
    Lanes sums[CHAINS] = {0};
    int k = block->starts[row], end = block->starts[row + 1];
    for (; k + CHAINS <= end; k += CHAINS)
        for (int r = 0; r < CHAINS; r++) sums[r] += block->values[k + r] * field[block->columns[k + r]];
    for (; k < end; k++) sums[0] += block->values[k] * field[block->columns[k]];
    *sum = sums[0] + sums[1] + sums[2] + sums[3];
}

void implicit_product(const Implicit *block, const double *values, double *image, double *work) {
    double *field = memset(work, 0, block->unknowns * sizeof(double));
    double *inside = work + block->unknowns;
    for (int i = 0; i < block->skeleton_size; i++) field[block->skeleton[i]] = values[i];
    for (int i = 0; i < block->interior_size; i++)
        inside[i] = row_times(block, block->interior[i], field);
    solve_one(block->interior_size, block->width, block->band, FORWARD | BACKWARD, inside);
    for (int i = 0; i < block->interior_size; i++) field[block->interior[i]] = -inside[i];
    for (int i = 0; i < block->skeleton_size; i++)
        image[i] = row_times(block, block->skeleton[i], field);
}

int add_implicit_product(const Implicit *block, const int *at, int count, const double *values,
                         double *target) {
    Lanes *field = new_lanes(block->unknowns + block->interior_size), sum;
    if (!field) return -1;
    Lanes *inside = field + block->unknowns;
    for (int first = 0; first < count; first += LANES) {
        memset(field, 0, block->unknowns * sizeof(Lanes));
        for (int i = 0; i < block->skeleton_size; i++)
            load_lanes(field + block->skeleton[i], values + (long)at[i] * count + first,
                       count - first);
        for (int i = 0; i < block->interior_size; i++)
            row_times_lanes(block, block->interior[i], field, inside + i);
        solve_lanes(block->interior_size, block->width, block->band, FORWARD | BACKWARD, inside);
        for (int i = 0; i < block->interior_size; i++) field[block->interior[i]] = -inside[i];
        for (int i = 0; i < block->skeleton_size; i++) {
            row_times_lanes(block, block->skeleton[i], field, &sum);
            add_lanes(target + (long)at[i] * count + first, &sum, count - first);
        }
    }
    free(field);
    return 0;
}
