/* Substitution of one vector with a lower triangle L that is stored by columns.
   CHAINS columns go together, since each alone would wait for the stores of the one before. */

typedef struct {
    const void *entries;
    long size, width;
    int is_packed, is_single;
} Triangle;

/* Inlining leaves one loop for each layout and precision. */
#define INLINED static inline __attribute__((always_inline))

INLINED long place(Triangle l, long i, long j) {
    return i + (l.is_packed ? j * l.size - j * (j + 1) / 2 : j * l.width);
}

INLINED double entry(Triangle l, long i, long j) {
    long at = place(l, i, j);
    return l.is_single ? ((const float *)l.entries)[at] : ((const double *)l.entries)[at];
}

typedef float Singles __attribute__((vector_size(LANES * sizeof(float)), aligned(4), may_alias));

/* LANES entries from (i, j) down. */
INLINED Lanes entries(Triangle l, long i, long j) {
    if (!l.is_single) return *(const Lanes *)((const double *)l.entries + place(l, i, j));
    Singles singles = *(const Singles *)((const float *)l.entries + place(l, i, j));
    return __builtin_convertvector(singles, Lanes);
}

INLINED long end_of_column(Triangle l, long j) { return least(j + l.width + 1, l.size); }

/* Asks for CHAINS × LANES entries ahead of their use, which the interleaved reading hides from
   the processor. */
INLINED void prefetch(Triangle l, long at) {
    long bytes = l.is_single ? sizeof(float) : sizeof(double);
    for (long k = 0; k < CHAINS * LANES * bytes; k += 64)
        __builtin_prefetch((const char *)l.entries + at * bytes + k + 2048);
}

/* x = L⁻¹x. */
INLINED void divide(Triangle l, double *x) {
    long j = 0;
    for (; l.width >= CHAINS && j + CHAINS <= l.size; j += CHAINS) {
        long common = end_of_column(l, j);
        double y[CHAINS];
        for (int r = 0; r < CHAINS; r++) {
            y[r] = x[j + r];
            for (int q = 0; q < r; q++) y[r] -= entry(l, j + r, j + q) * y[q];
            x[j + r] = y[r] *= 1 / entry(l, j + r, j + r);
        }
        long i = j + CHAINS;
        for (; (common - i) % LANES; i++)
            for (int r = 0; r < CHAINS; r++) x[i] -= entry(l, i, j + r) * y[r];
        for (; i < common; i += LANES) {
            Lanes values = *(Lanes *)(x + i);
            for (int r = 0; r < CHAINS; r++) values -= entries(l, i, j + r) * y[r];
            *(Lanes *)(x + i) = values;
            prefetch(l, place(l, j + CHAINS, j + CHAINS) + (i - j - CHAINS) * CHAINS);
        }
        for (int r = 1; r < CHAINS; r++)
            for (int q = 0; q < r && common + q < l.size; q++)
                x[common + q] -= entry(l, common + q, j + r) * y[r];
    }
    for (; j < l.size; j++) {
        x[j] /= entry(l, j, j);
        for (long i = j + 1; i < end_of_column(l, j); i++) x[i] -= entry(l, i, j) * x[j];
    }
}

/* x = L⁻ᵀx. */
INLINED void divide_transposed(Triangle l, double *x) {
    long end = l.size;
    for (; l.width >= CHAINS && end >= CHAINS; end -= CHAINS) {
        long j = end - CHAINS, common = end_of_column(l, j);
        Lanes sums[CHAINS] = {0};
        long i = common;
        for (; i - LANES >= end; i -= LANES)
            for (int r = 0; r < CHAINS; r++)
                sums[r] += entries(l, i - LANES, j + r) * *(const Lanes *)(x + i - LANES);
        double y[CHAINS];
        for (int r = 0; r < CHAINS; r++) y[r] = x[j + r] - sum_of(sums[r]);
        while (--i >= end)
            for (int r = 0; r < CHAINS; r++) y[r] -= entry(l, i, j + r) * x[i];
        for (int r = CHAINS - 1; r >= 0; r--) {
            for (int q = 0; q < r && common + q < l.size; q++)
                y[r] -= entry(l, common + q, j + r) * x[common + q];
            for (int q = CHAINS - 1; q > r; q--) y[r] -= entry(l, j + q, j + r) * y[q];
            x[j + r] = y[r] *= 1 / entry(l, j + r, j + r);
        }
    }
    for (long j = end - 1; j >= 0; j--) {
        for (long i = j + 1; i < end_of_column(l, j); i++) x[j] -= entry(l, i, j) * x[i];
        x[j] /= entry(l, j, j);
    }
}
