/* LU factors of many small matrices, stored by rows.

   Over half of a cell matrix is zero, and stays so. Skipping those entries makes this several
   times faster than LAPACK, whose pivoting would also depend on the problem's units. */
#include <math.h>
#include <string.h>

/* A diagonal pivot keeps the zeros, so rows are swapped only for a pivot this much larger. */
#define BETTER_PIVOT 10.0

/* y -= factor * x */
static inline void subtract(int count, double factor, const double *restrict x, double *restrict y)
{
    for (int j = 0; j < count; j++) y[j] -= factor * x[j];
}

static inline void swap(int count, double *restrict x, double *restrict y)
{
    for (int j = 0; j < count; j++) {
        double kept = x[j];
        x[j] = y[j];
        y[j] = kept;
    }
}

/* The size of what eliminating unknown j adds to the diagonal entry of row i. */
static inline double pivot_gain(int n, const double *a, const double *scale, int i, int j)
{
    return fabs(a[i * n + j] * scale[j] * a[j * n + i] * scale[j]);
}

/* Sets each row's scale to the inverse root of a guess at its pivot, as algebra/scaling.py does.
   The scales only guide the choice of pivots. Row i's field starts at row field_start[i]. */
static void guess_scales(int n, const double *a, const int *field_start, double *scale)
{
    for (int i = 0; i < n; i++) {
        double pivot = fabs(a[i * n + i]);
        for (int j = 0; j < field_start[i]; j++) pivot += pivot_gain(n, a, scale, i, j);
        scale[i] = pivot > 0 ? 1 / sqrt(pivot) : 0;
    }
    /* A multiplier that comes before what it constrains gets its scale from the later rows. */
    for (int i = 0; i < n; i++)
        if (scale[i] == 0) {
            double pivot = 0;
            for (int j = i + 1; j < n; j++) pivot += pivot_gain(n, a, scale, i, j);
            scale[i] = pivot > 0 ? 1 / sqrt(pivot) : 1;
        }
}

/* Factorises the n rows and columns `chosen` of each size x size matrix, with threshold pivoting.

   factors, (cell, n, n), gets L below the diagonal and U above it, with the inverses of U's
   pivots on it. pivot_rows, (cell, n), gets the row that was swapped with row k at step k.
   least, (n), is lowered to each column's smallest pivot, relative to the guess at it. */
void factorise(int cells, int n, int size, const int *chosen, const int *field_start,
               const double *matrices, double *factors, int *pivot_rows, double *least)
{
    double scale[n + 1], column_scale[n + 1];
    for (long cell = 0; cell < cells; cell++) {
        double *a = factors + cell * n * n;
        for (int i = 0; i < n; i++) {
            const double *row = matrices + (cell * size + chosen[i]) * size;
            for (int j = 0; j < n; j++) a[i * n + j] = row[chosen[j]];
        }
        guess_scales(n, a, field_start, scale);
        memcpy(column_scale, scale, n * sizeof(double));
        for (int k = 0; k < n; k++) {
            int best = k;
            double to_beat = BETTER_PIVOT * fabs(a[k * n + k]) * scale[k];
            for (int i = k + 1; i < n; i++)
                if (fabs(a[i * n + k]) * scale[i] > to_beat) {
                    best = i;
                    to_beat = fabs(a[i * n + k]) * scale[i];
                }
            pivot_rows[cell * n + k] = best;
            if (best != k) {
                swap(n, a + k * n, a + best * n);
                swap(1, scale + k, scale + best);
            }
            least[k] = fmin(least[k], fabs(a[k * n + k]) * scale[k] * column_scale[k]);
            double inverse = a[k * n + k] = 1 / a[k * n + k];
            for (int i = k + 1; i < n; i++)
                if (a[i * n + k] != 0) {
                    a[i * n + k] *= inverse;
                    subtract(n - k - 1, a[i * n + k], a + k * n + k + 1, a + i * n + k + 1);
                }
        }
    }
}

/* x[i] -= row[from:to] . x[from:to], for m columns side by side. */
static inline void eliminate(int m, const double *row, int from, int to, int i, double *x)
{
    if (m == 1) {
        double sum = 0;
        for (int j = from; j < to; j++) sum += row[j] * x[j];
        x[i] -= sum;
    } else
        for (int j = from; j < to; j++)
            if (row[j] != 0) subtract(m, row[j], x + j * m, x + i * m);
}

/* Overwrites each cell's n x m right-hand sides with the solutions. */
void solve(int cells, int n, int m, const double *factors, const int *pivot_rows,
           double *columns)
{
    for (long cell = 0; cell < cells; cell++) {
        const double *a = factors + cell * n * n;
        double *x = columns + cell * n * m;
        for (int k = 0; k < n; k++)
            if (pivot_rows[cell * n + k] != k) swap(m, x + k * m, x + pivot_rows[cell * n + k] * m);
        /* Forward substitution with L, then back substitution with U. */
        for (int i = 1; i < n; i++) eliminate(m, a + i * n, 0, i, i, x);
        for (int i = n - 1; i >= 0; i--) {
            eliminate(m, a + i * n, i + 1, n, i, x);
            for (int j = 0; j < m; j++) x[i * m + j] *= a[i * n + i];
        }
    }
}
