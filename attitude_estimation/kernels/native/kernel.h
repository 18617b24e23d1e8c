/* What a kernel is: a function of one run's operands. Its NumPy twin documents it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* Vectors, 3x3 matrices and quaternions are those of the C core. */
#define AE_WIDE
#pragma GCC diagnostic ignored "-Wunused-function"
#include "../../compiled/c/model.h"
#include "../../compiled/c/kernels/vectors.h"
#include "../../compiled/c/kernels/rotations.h"

#undef EACH /* an array may have more entries than an int can count */
#define EACH(i, count) for (ptrdiff_t i = 0; i < (count); i++)

typedef struct {
    const char *name, *signature;
    int inputs, outputs;
    void (*run)(char *const *first, const ptrdiff_t *steps, ptrdiff_t runs, const ptrdiff_t *size,
                double *work);
    void *ufunc, *self;
} Kernel;

/* Declares `name_kernel`, whose body follows. `arg` holds the inputs and then the outputs, each
 * contiguous. `size` holds the signature's distinct dimensions, fixed ones too, in order of first
 * appearance. `work` has room for three of the largest operand, and eight vectors. */
#define KERNEL(name, inputs, outputs, signature)                                            \
    INLINE void name##_once(double *const *arg, const ptrdiff_t *size, double *work);       \
    __attribute__((flatten))                                                                \
    static void name##_run(char *const *first, const ptrdiff_t *steps, ptrdiff_t runs,      \
                           const ptrdiff_t *size, double *work) {                           \
        EACH(run, runs) {                                                                   \
            double *arg[inputs + outputs];                                                  \
            EACH(i, inputs + outputs) arg[i] = (double *)(first[i] + run * steps[i]);       \
            name##_once(arg, size, work);                                                   \
        }                                                                                   \
    }                                                                                       \
    static Kernel name##_kernel = {#name, signature, inputs, outputs, name##_run};          \
    INLINE void name##_once(double *const *arg, const ptrdiff_t *size, double *work)

/* Repeats a statement with `n` as a constant for the usual sizes, so that its loops unroll. */
#define UNROLLED(n, statement)                        \
    if (n == 3) { enum { n = 3 }; statement; }        \
    else if (n == 4) { enum { n = 4 }; statement; }   \
    else if (n == 6) { enum { n = 6 }; statement; }   \
    else if (n == 9) { enum { n = 9 }; statement; }   \
    else if (n == 12) { enum { n = 12 }; statement; } \
    else statement

#define VEC(i) (*(vector *)arg[i])
#define QUAT(i) (*(quaternion *)arg[i])
#define MAT(i) (*(matrix *)arg[i])
#define NUMBER(i) (*arg[i])

static inline double inner(const double *a, const double *b, ptrdiff_t n) {
    double sum = n ? a[0] * b[0] : 0;
    for (ptrdiff_t i = 1; i < n; i++) sum += a[i] * b[i];
    return sum;
}

INLINE void combine_rows(const double *weights, const double *rows, double *restrict out,
                         ptrdiff_t count, ptrdiff_t n) {
    EACH(j, n) out[j] = 0;
    EACH(i, count) if (weights[i] != 0) EACH(j, n) out[j] += weights[i] * rows[i * n + j];
}

/* out (m, n) = a (m, k) times b (k, n). It skips the zeros of a, of which a Jacobian has many. */
__attribute__((noinline))
static void multiply_any(const double *a, const double *b, double *restrict out, ptrdiff_t m,
                         ptrdiff_t k, ptrdiff_t n) {
    UNROLLED(n, EACH(i, m) combine_rows(a + i * k, b, out + i * n, k, n));
}

/* Operands whose sizes do not fit each other have no answer. */
static inline void refuse(double *out, ptrdiff_t count) { EACH(i, count) out[i] = NAN; }

static inline vector gather(const double *first, ptrdiff_t stride) {
    return vector_of(first[0], first[stride], first[2 * stride]);
}

static inline void scatter(vector v, double *first, ptrdiff_t stride) {
    EACH(i, 3) first[i * stride] = v.e[i];
}

static inline matrix get_block(const double *corner, ptrdiff_t columns) {
    matrix block;
    EACH(i, 3) store(block.e[i], load(corner + i * columns));
    return block;
}

static inline void set_block(matrix block, double *corner, ptrdiff_t columns) {
    EACH(i, 3) store(corner + i * columns, load(block.e[i]));
}

/* The quaternion q of a 4x4 multiple of q q', from the row that loses the least to rounding. */
static inline quaternion from_products(const double *products) {
    ptrdiff_t best = 0;
    EACH(i, 4) if (products[5 * i] > products[5 * best]) best = i;
    return normalised(load_quaternion(products + 4 * best));
}

static inline double reciprocal_length(double square) {
    return square > 0 && square < INFINITY ? 1 / sqrt(square) : NAN;
}

static inline vector as_rodrigues(quaternion q, double stretch) {
    return scaled(load(q.e), copysign(2 + 2 * stretch, q.e[3]) / (stretch + fabs(q.e[3])));
}
