/* Substitution with LAPACK's band Cholesky factor L, which itself takes a column at a time. */

#include "shared.h"
#include "triangle.h"

void forward(long first, long end, long width, const double *band, Lanes *x) {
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

void solve_lanes(long size, long width, const double *band, int passes, Lanes *x) {
    if (passes & FORWARD) forward(0, size, width, band, x);
    if (passes & BACKWARD) backward(size, width, band, x);
}

void solve_one(long size, long width, const double *band, int passes, double *x) {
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
        for (long i = 0; i < size; i++)
            load_lanes(x + i, values + i * count + first, count - first);
        solve_lanes(size, width, band, passes, x);
        for (long i = 0; i < size; i++)
            store_lanes(values + i * count + first, x + i, count - first);
    }
    free(x);
    return 0;
}
