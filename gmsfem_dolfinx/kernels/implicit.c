/* Products with rows of a block's matrix, and with a Schur complement that is not stored. */

#include "shared.h"

/* A row of the block's matrix times a field, of one column or of LANES. */
#define DEFINE_ROW_TIMES(name, Value)                                                \
    static inline Value name(const Implicit *block, int row, const Value *field) {   \
        Value sums[CHAINS] = {0};                                                    \
        int k = block->starts[row], end = block->starts[row + 1];                    \
        for (; k + CHAINS <= end; k += CHAINS)                                       \
            for (int r = 0; r < CHAINS; r++)                                         \
                sums[r] += block->values[k + r] * field[block->columns[k + r]];      \
        for (; k < end; k++) sums[0] += block->values[k] * field[block->columns[k]]; \
        return sums[0] + sums[1] + sums[2] + sums[3];                                \
    }

DEFINE_ROW_TIMES(row_times, double)
DEFINE_ROW_TIMES(row_times_lanes, Lanes)

int multiply_rows(const int *starts, const int *columns, const double *values, int count,
                  const int *rows, const double *vector, double *image) {
    Implicit matrix = {.starts = starts, .columns = columns, .values = values};
    for (int i = 0; i < count; i++) image[i] = row_times(&matrix, rows[i], vector);
    return 0;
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
    Lanes *field = new_lanes(block->unknowns + block->interior_size);
    if (!field) return -1;
    Lanes *inside = field + block->unknowns;
    for (int first = 0; first < count; first += LANES) {
        memset(field, 0, block->unknowns * sizeof(Lanes));
        for (int i = 0; i < block->skeleton_size; i++)
            load_lanes(field + block->skeleton[i], values + (long)at[i] * count + first,
                       count - first);
        for (int i = 0; i < block->interior_size; i++)
            inside[i] = row_times_lanes(block, block->interior[i], field);
        solve_lanes(block->interior_size, block->width, block->band, FORWARD | BACKWARD, inside);
        for (int i = 0; i < block->interior_size; i++) field[block->interior[i]] = -inside[i];
        for (int i = 0; i < block->skeleton_size; i++) {
            Lanes sum = row_times_lanes(block, block->skeleton[i], field);
            add_lanes(target + (long)at[i] * count + first, &sum, count - first);
        }
    }
    free(field);
    return 0;
}
