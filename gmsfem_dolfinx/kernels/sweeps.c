/* Gather, multiply or solve, and scatter, for thousands of small matrices in one call. */

#include "shared.h"
#include "triangle.h"

/* Returns whether any of the values is not zero. */
static inline int gather(long size, const int *places, const double *vector, double *values) {
    int any = 0;
    for (long k = 0; k < size; k++) any |= (values[k] = vector[places[k]]) != 0;
    return any;
}

static inline void scatter(long size, const int *places, const double *values, double *vector) {
    for (long k = 0; k < size; k++) vector[places[k]] += values[k];
}

static double *room_for_a_row(int count, const Placed *parts) {
    long widest = 1;
    for (int k = 0; k < count; k++) widest = most(widest, parts[k].width);
    return malloc(widest * sizeof(double));
}

int multiply(int count, const Placed *parts, const double *vector, double *image) {
    double *x = room_for_a_row(count, parts);
    if (!x) return -1;
    for (const Placed *part = parts; part < parts + count; part++)
        if (gather(part->width, part->columns, vector, x))
            for (long i = 0; i < part->height; i++)
                image[part->rows[i]] += dot(part->width, part->matrix + i * part->width, x);
    free(x);
    return 0;
}

int multiply_transposed(int count, const Placed *parts, const double *vector, double *image) {
    double *y = room_for_a_row(count, parts);
    if (!y) return -1;
    for (const Placed *part = parts; part < parts + count; part++) {
        memset(y, 0, part->width * sizeof(double));
        for (long i = 0; i < part->height; i++)
            add_multiple(part->width, vector[part->rows[i]], part->matrix + i * part->width, y);
        scatter(part->width, part->columns, y, image);
    }
    free(y);
    return 0;
}

/* Reads the upper half alone, which takes half the time, ROWS rows together. */
static void symmetric_product(long size, const double *matrix, const double *x, double *y) {
    long i = size % ROWS;
    memset(y, 0, size * sizeof(double));
    for (long k = 0; k < i; k++) {
        y[k] = dot(size, matrix + k * size, x);
        add_multiple(size - i, x[k], matrix + k * size + i, y + i);
    }
    for (; i < size; i += ROWS) {
        const double *rows = matrix + i * size;
        Lanes sums[ROWS] = {0};
        for (long j = i; j < size; j += LANES) {
            Lanes mirrored = {0}, values = *(const Lanes *)(x + j);
#pragma GCC unroll 8
            for (int r = 0; r < ROWS; r++) {
                Lanes entries = *(const Lanes *)(rows + r * size + j);
                __builtin_prefetch(rows + (r + ROWS) * size + j + ROWS);
                sums[r] += entries * values;
                mirrored += entries * x[i + r];
            }
            if (j >= i + ROWS) *(Lanes *)(y + j) += mirrored;
        }
#pragma GCC unroll 8
        for (int r = 0; r < ROWS; r++) y[i + r] += sum_of(sums[r]);
    }
}

int push(int count, const Schur *blocks, const double *vector, double *image, double *energy) {
    long room = 1;
    for (const Schur *block = blocks; block < blocks + count; block++)
        room = most(room, block->implicit ? block->implicit->unknowns : block->size + 1);
    double *x = malloc(4 * room * sizeof(double));
    if (!x) return -1;
    double *y = x + room;
    for (const Schur *block = blocks; block < blocks + count; block++) {
        long size = block->size;
        if (!gather(size + block->flux_count, block->places, vector, x)) continue;
        if (block->implicit)
            implicit_product(block->implicit, x, y, y + room);
        else
            symmetric_product(size, block->matrix, x, y);
        *energy += dot(size, x, y);
        if (block->flux_count) {
            add_multiple(size, x[size], block->fluxes, y);
            y[size] = dot(size, block->fluxes, x);
        }
        scatter(size + block->flux_count, block->places, y, image);
    }
    free(x);
    return 0;
}

static void divide_by(const Local *problem, int transposed, double *x) {
    long size = problem->size;
    Triangle single = {problem->factor, size, size, .is_packed = 1, .is_single = 1};
    Triangle exact = {problem->factor, size, size, .is_packed = 1, .is_single = 0};
    if (transposed)
        problem->is_single ? divide_transposed(single, x) : divide_transposed(exact, x);
    else
        problem->is_single ? divide(single, x) : divide(exact, x);
}

int solve_locally(int count, const int *chosen, const Local *problems, const double *residual,
                  double *squares, double *whole, int fate, double *solutions) {
    long room = 1;
    for (int k = 0; k < count; k++) room = most(room, problems[chosen[k]].size);
    double *x = malloc(room * sizeof(double));
    if (!x) return -1;
    for (int k = 0; k < count; k++) {
        const Local *problem = problems + chosen[k];
        long size = problem->size;
        double withheld = 0;
        gather(size, problem->places, residual, x);
        divide_by(problem, 0, x);
        /* Projecting twice removes the flux even where the residual is nearly all pressure. */
        for (long d = 0; d < 2 * problem->direction_count; d++) {
            const double *direction = problem->directions + d % problem->direction_count * size;
            double amount = dot(size, direction, x);
            add_multiple(size, -amount, direction, x);
            withheld += amount * amount;
        }
        squares[k] = dot(size, x, x);
        whole[k] = squares[k] + withheld;
        if (fate == DROPPED) continue;
        divide_by(problem, 1, x);
        if (fate == SUMMED)
            scatter(size, problem->places, x, solutions);
        else
            solutions = (double *)memcpy(solutions, x, size * sizeof(double)) + size;
    }
    free(x);
    return 0;
}
