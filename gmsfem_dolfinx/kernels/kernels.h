/* Dense matrices are stored by rows, and sparse ones as SciPy's starts, columns and values.
   A band is LAPACK's lower one: entry (i, j) lies at i + j * width.
   A function returns -1 if it finds no memory. */

/* sparse.c */

/* Orders the chosen unknowns for a narrow band, and returns its width. The others' place is -1.
   Each connected part is ordered by the distance from its seeds, or else from its far end. */
int band_order(int size, const int *starts, const int *columns, const _Bool *chosen, int seed_count,
               const int *seeds, int *order, int *places);

/* Copies the lower half of the rows in `order` into a band of zeros. */
int fill_band(const int *starts, const int *columns, const double *values, int size,
              const int *order, const int *places, int width, double *band);

/* target[at[k], places[j]] += matrix[rows[k], j], wherever places[j] >= 0. */
int add_rows(const int *starts, const int *columns, const double *values, int count,
             const int *rows, const int *at, const int *places, int stride, double *target);

/* image += vector matrix, without reading the rows at which the vector is zero. */
int combine_rows(const int *starts, const int *columns, const double *values, int size,
                 const double *vector, double *image);

/* The rows of `count` rows of tiles, with `first` taken off the tiles' columns. */
int untile(int count, const int *tile_starts, const int *tile_columns, const double *tiles,
           int height, int width, int first, int *starts, int *columns, double *values);

/* dense.c */

/* target[at, at] += source[entries, entries]. */
int add_submatrix(int source_stride, const double *source, int count, const int *entries,
                  const int *at, int stride, double *target);

/* target[at] += matrix values[at], for a symmetric matrix and `count` columns. */
int add_product(int size, const double *matrix, const int *at, int count, const double *values,
                double *target);

/* Packs the upper triangle by rows, in single precision. */
int pack_single(int size, const double *matrix, float *packed);

/* Labels the sets of balls that hang together, and returns how many there are. */
int label_balls(int count, int dim, const double *centres, const double *radii, int *labels);

/* band.c */

enum { FORWARD = 1, BACKWARD = 2 };

/* Multiplies `count` columns in place by L⁻¹, by L⁻ᵀ, or by one and then the other. A dense L
   by columns is a band whose width is its size. */
int substitute(int size, int width, const double *band, int passes, int count, double *values);

/* gram.c */

/* target[at, at] -= C (L Lᵀ)⁻¹ Cᵀ, where C holds some rows of a sparse matrix, with their
   columns at `places`. */
int subtract_gram(int size, int width, const double *band, const int *starts, const int *columns,
                  const double *values, const int *places, int count, const int *rows,
                  const int *at, int stride, double *target);

/* implicit.c */

/* image = matrix[rows] vector. */
int multiply_rows(const int *starts, const int *columns, const double *values, int count,
                  const int *rows, const double *vector, double *image);

/* A Schur complement that is not stored: a block's matrix, and the factor of its interior. */
typedef struct {
    const int *starts, *columns;
    const double *values, *band;
    const int *interior, *skeleton;
    long unknowns, interior_size, skeleton_size, width;
} Implicit;

/* As add_product. */
int add_implicit_product(const Implicit *block, const int *at, int count, const double *values,
                         double *target);

/* sweeps.c: each visits many blocks or neighborhoods, and adds to `image`. */

/* A dense matrix that lies at some rows and columns of a large one. */
typedef struct {
    const double *matrix;
    const int *rows, *columns;
    long height, width;
} Placed;

int multiply(int count, const Placed *parts, const double *vector, double *image);
int multiply_transposed(int count, const Placed *parts, const double *vector, double *image);

/* A Schur complement, stored or implicit. Its fluxes couple it to the places after its own. */
typedef struct {
    const double *matrix;
    const Implicit *implicit;
    const int *places;
    const double *fluxes;
    long size, flux_count;
} Schur;

/* Also adds the vector's energy to `energy`. */
int push(int count, const Schur *blocks, const double *vector, double *image, double *energy);

/* A local problem: its factor L, packed by columns, and orthonormal rows that span L⁻¹Gᵀ. */
typedef struct {
    const void *factor;
    const double *directions;
    const int *places;
    long size, direction_count, is_single;
} Local;

/* What becomes of local solutions: nothing, a list of one after the other, or their sum. */
enum { DROPPED, LISTED, SUMMED };

/* For the chosen problems, the energies of the local solutions without and with flux between
   blocks. */
int solve_locally(int count, const int *chosen, const Local *problems, const double *residual,
                  double *squares, double *whole, int fate, double *solutions);
