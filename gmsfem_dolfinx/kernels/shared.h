/* What the kernels share. */

#include <stdlib.h>
#include <string.h>

#include "kernels.h"

/* Columns are worked on LANES at a time, which fill a register, and ROWS of those stay there. */
#if defined(__AVX512F__)
enum { LANES = 8 };
#elif defined(__AVX__)
enum { LANES = 4 };
#else
enum { LANES = 2 };
#endif
/* A sum is split into CHAINS, which do not wait for each other. */
enum { ROWS = 8, CHAINS = 4 };
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(8), may_alias));

static inline long least(long a, long b) { return a < b ? a : b; }
static inline long most(long a, long b) { return a > b ? a : b; }

static inline Lanes *new_lanes(long count) {
    return aligned_alloc(sizeof(Lanes), (count + 1) * sizeof(Lanes));
}

/* These three take the first `count` lanes, or all. */
static inline void load_lanes(Lanes *lanes, const double *from, long count) {
    if (count >= LANES)
        *lanes = *(const Lanes *)from;
    else
        for (long k = 0; k < LANES; k++) (*lanes)[k] = k < count ? from[k] : 0;
}

static inline void store_lanes(double *to, const Lanes *lanes, long count) {
    if (count >= LANES)
        *(Lanes *)to = *lanes;
    else
        for (long k = 0; k < LANES; k++)
            if (k < count) to[k] = (*lanes)[k];
}

static inline void add_lanes(double *to, const Lanes *lanes, long count) {
    if (count >= LANES)
        *(Lanes *)to += *lanes;
    else
        for (long k = 0; k < LANES; k++)
            if (k < count) to[k] += (*lanes)[k];
}

static inline double sum_of(Lanes lanes) {
    double sum = 0;
    for (int k = 0; k < LANES; k++) sum += lanes[k];
    return sum;
}

static inline double dot(long size, const double *a, const double *b) {
    Lanes sums = {0};
    long k = 0;
    for (; k + LANES <= size; k += LANES) sums += *(const Lanes *)(a + k) * *(const Lanes *)(b + k);
    double sum = sum_of(sums);
    for (; k < size; k++) sum += a[k] * b[k];
    return sum;
}

static inline void add_multiple(long size, double factor, const double *from, double *to) {
#pragma omp simd
    for (long k = 0; k < size; k++) to[k] += factor * from[k];
}

#pragma GCC visibility push(hidden)

/* Rows `first` to `end` of L⁻¹x, where x is zero before `first`. */
void forward(long first, long end, long width, const double *band, Lanes *x);

/* As `substitute`, for LANES columns and for one. */
void solve_lanes(long size, long width, const double *band, int passes, Lanes *x);
void solve_one(long size, long width, const double *band, int passes, double *x);

/* image = S values. `work` has room for the block's unknowns twice. */
void implicit_product(const Implicit *block, const double *values, double *image, double *work);

#pragma GCC visibility pop
