/* Dense matrices whose rows lie scattered in larger ones. */

#include "shared.h"

int add_submatrix(int source_stride, const double *source, int count, const int *entries,
                  const int *at, int stride, double *target) {
    /* Both lists come in long runs, which are copied whole. */
    for (int first = 0, end; first < count; first = end) {
        for (end = first + 1; end < count; end++)
            if (entries[end] != entries[end - 1] + 1 || at[end] != at[end - 1] + 1) break;
        for (int i = 0; i < count; i++)
            add_multiple(end - first, 1, source + (long)entries[i] * source_stride + entries[first],
                         target + (long)at[i] * stride + at[first]);
    }
    return 0;
}

int add_product(int size, const double *matrix, const int *at, int count, const double *values,
                double *target) {
    Lanes *x = new_lanes(size);
    if (!x) return -1;
    for (int first = 0; first < count; first += LANES) {
        for (int i = 0; i < size; i++)
            load_lanes(x + i, values + (long)at[i] * count + first, count - first);
        for (int i = 0; i < size; i += ROWS) {
            const double *rows[ROWS];
            Lanes sums[ROWS] = {0};
            for (int r = 0; r < ROWS; r++) rows[r] = matrix + least(i + r, size - 1) * size;
            for (int j = 0; j < size; j++)
                for (int r = 0; r < ROWS; r++) sums[r] += rows[r][j] * x[j];
            for (int r = 0; r < ROWS; r++) {
                Lanes sum = sums[r];
                if (i + r < size)
                    add_lanes(target + (long)at[i + r] * count + first, &sum, count - first);
            }
        }
    }
    free(x);
    return 0;
}

int pack_single(int size, const double *matrix, float *packed) {
    for (long i = 0; i < size; i++)
        for (long j = i; j < size; j++) *packed++ = matrix[i * size + j];
    return 0;
}

int label_balls(int count, int dim, const double *centres, const double *radii, int *labels) {
    int *waiting = malloc((count + 1) * sizeof(int)), sets = 0;
    if (!waiting) return -1;
    for (int i = 0; i < count; i++) labels[i] = -1;
    for (int first = 0; first < count; first++) {
        if (labels[first] >= 0) continue;
        int left = 0;
        labels[waiting[left++] = first] = sets;
        while (left)
            for (int i = waiting[--left], j = first; j < count; j++) {
                double square = 0, reach = radii[i] + radii[j];
                for (int k = 0; k < dim; k++) {
                    double step = centres[i * dim + k] - centres[j * dim + k];
                    square += step * step;
                }
                if (labels[j] < 0 && square <= reach * reach) labels[waiting[left++] = j] = sets;
            }
        sets++;
    }
    free(waiting);
    return sets;
}
