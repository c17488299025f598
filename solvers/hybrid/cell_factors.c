/* Sparse LU factors of the cells' matrices, as far as their local unknowns go.

       [ A  B ]   [   L      0 ] [ U  L^-1 B ]
       [ C  D ] = [ C U^-1   I ] [ 0    S    ]        S = D - C A^-1 B

   Two thirds of a cell matrix are zero, and stay so. Cells have nearly the same pattern, so a group
   of them is factorised at once, with one cell in each lane of the processor's vectors. That is
   many times faster than LAPACK cell by cell, whose pivoting would also depend on the units. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define LANES 8
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double))));
typedef uint64_t Bits __attribute__((may_alias));

/* A diagonal pivot keeps the zeros, so it is taken if it is this share of its row's largest entry.
   If no pivot has the second share in all the cells of a group, the group is split. */
#define GOOD_PIVOT 0.1
#define TOLERABLE_PIVOT 0.01

/* How a cell's `total` unknowns are numbered. The first `local` are eliminated, and the last
   `border` have their rows and columns apart from the `size` rows of the form's matrix. */
typedef struct {
    int local, total, size, border;
    const int *rows;         /* each unknown's row in the form's matrix, or -1 */
    const int *unknowns;     /* the unknown of each such row */
    const int *partners;     /* the trace of an unknown on a facet, and the reverse; or -1 */
    const int *field_starts; /* for each local unknown, the first of its field */
} Numbering;

/* Compressed sparse rows, in one allocation that begins with the values. */
typedef struct {
    Lanes *values;
    int *starts, *columns;
} Rows;

/* `lower` has L and C U^-1. `upper` has U and L^-1 B; each of its rows begins with the inverse of
   its pivot. A group of fewer than LANES cells repeats its last. */
typedef struct Group {
    long cells[LANES];
    Rows lower, upper;
    Lanes *forward; /* L^-1 r, from the last right-hand side */
    struct Group *next;
} Group;

/* The arguments of `factorise`, and its workspace. */
typedef struct {
    Numbering n;
    const double *matrices, *border, *corner;
    double *complements, *least;
    Rows matrix, lower, upper;
    Lanes *row, *scales; /* the row that is being eliminated, which is zero where it is not `filled` */
    char *filled;
    int *order;  /* the pivots' columns so far, and then those that are left */
    int *places; /* (local, local): where an entry is among the matrix's values, or -1 */
    Bits *nonzero;
} Work;

static Lanes *new_lanes(size_t count, size_t more_bytes)
{
    return aligned_alloc(sizeof(Lanes), (count + more_bytes / sizeof(Lanes) + 1) * sizeof(Lanes));
}

/* Its `values` are null if there is no memory. */
static Rows new_rows(int rows, size_t entries)
{
    Lanes *values = new_lanes(entries, (rows + 1 + entries) * sizeof(int));
    return (Rows){values, (int *)(values + entries), (int *)(values + entries) + rows + 1};
}

static Rows copy_of(Rows from, int rows)
{
    size_t entries = from.starts[rows];
    Rows to = new_rows(rows, entries);
    if (to.values) {
        memcpy(to.values, from.values, entries * sizeof(Lanes));
        memcpy(to.starts, from.starts, (rows + 1) * sizeof(int));
        memcpy(to.columns, from.columns, entries * sizeof(int));
    }
    return to;
}

static inline void absolute(Lanes *x) { EACH_LANE(*x)[lane] = fabs((*x)[lane]); }

/* Appends those of `count` entries that are not zero in every cell, and returns the new length.
   They are `stride` apart, from `first` on in cell 0, and a cell's are `per_cell` after the last's. */
static inline int gather(Work *w, int length, const long *cells, const double *first, long per_cell,
                         int count, int stride, const int *columns)
{
    const Bits *bits[LANES];
    Bits *restrict nonzero = w->nonzero;
    EACH_LANE bits[lane] = (const Bits *)(first + cells[lane] * per_cell);
    for (int j = 0; j < count; j++) {
        Bits any = 0;
        EACH_LANE any |= bits[lane][j * stride];
        nonzero[j] = any << 1; /* without the sign */
    }
    for (int j = 0; j < count; j++)
        if (nonzero[j]) {
            Lanes value;
            EACH_LANE value[lane] = first[cells[lane] * per_cell + j * stride];
            w->matrix.values[length] = value;
            w->matrix.columns[length++] = columns[j];
        }
    return length;
}

/* Makes `matrix` that of some cells, with all their unknowns. */
static void load(Work *w, const long *cells)
{
    const Numbering n = w->n;
    const int first_of_border = n.total - n.border;
    const long in_matrix = (long)n.size * n.size, in_border = (long)n.size * n.border;
    int length = 0, of_border[n.border + 1];
    for (int j = 0; j < n.border; j++) of_border[j] = first_of_border + j;
    memset(w->places, -1, sizeof(int) * n.local * n.local);
    for (int i = 0; i < n.total; i++) {
        const long row = n.rows[i];
        w->matrix.starts[i] = length;
        if (row >= 0) {
            const double *own = w->matrices + row * n.size, *beside = w->border + row * n.border;
            length = gather(w, length, cells, own, in_matrix, n.size, 1, n.unknowns);
            length = gather(w, length, cells, beside, in_border, n.border, 1, of_border);
        } else if (i >= first_of_border) {
            const double *column = w->border + i - first_of_border;
            length = gather(w, length, cells, column, in_border, n.size, n.border, n.unknowns);
            length = gather(w, length, cells, w->corner, 1, 1, 1, &i);
        }
        if (n.partners[i] >= 0) {
            w->matrix.values[length] = (Lanes){0} + 1;
            w->matrix.columns[length++] = n.partners[i];
        }
        for (int entry = w->matrix.starts[i]; i < n.local && entry < length; entry++)
            if (w->matrix.columns[entry] < n.local)
                w->places[i * n.local + w->matrix.columns[entry]] = entry;
    }
    w->matrix.starts[n.total] = length;
}

/* Adds the size of what eliminating the unknowns from `first` to before `last` adds to pivot i. */
static void add_gains(const Work *w, int i, int first, int last, Lanes *pivot)
{
    for (int entry = w->matrix.starts[i]; entry < w->matrix.starts[i + 1]; entry++) {
        const int j = w->matrix.columns[entry];
        if (j < first || j >= last || w->places[j * w->n.local + i] < 0) continue;
        Lanes gain = w->matrix.values[entry] * w->scales[j];
        gain *= w->matrix.values[w->places[j * w->n.local + i]] * w->scales[j];
        absolute(&gain);
        *pivot += gain;
    }
}

/* Sets each unknown's scale to the inverse root of a guess at its pivot, as algebra/scaling.py
   does. The scales only guide the choice of pivots. */
static void guess_scales(Work *w)
{
    const int local = w->n.local;
    for (int i = 0; i < local; i++) {
        const int diagonal = w->places[i * local + i];
        Lanes pivot = diagonal < 0 ? (Lanes){0} : w->matrix.values[diagonal];
        absolute(&pivot);
        add_gains(w, i, 0, w->n.field_starts[i], &pivot);
        EACH_LANE w->scales[i][lane] = pivot[lane] > 0 ? 1 / sqrt(pivot[lane]) : 0;
    }
    /* A multiplier that comes before what it constrains gets its scale from the later rows. */
    for (int i = 0; i < local; i++) {
        int missing = 0;
        EACH_LANE missing |= w->scales[i][lane] == 0;
        if (!missing) continue;
        Lanes pivot = {0};
        add_gains(w, i, i + 1, local, &pivot);
        EACH_LANE if (w->scales[i][lane] == 0)
            w->scales[i][lane] = pivot[lane] > 0 ? 1 / sqrt(pivot[lane]) : 1;
    }
}

/* The least share, in any cell, that an entry of the row is of the `largest`. */
static inline double share(const Work *w, int column, const Lanes *largest)
{
    Lanes size = w->row[column] * w->scales[column];
    double least = 1;
    EACH_LANE least = fmin(least, (*largest)[lane] > 0 ? fabs(size[lane]) / (*largest)[lane] : 1);
    return least;
}

/* Puts the column of row i's pivot at order[i], and returns its share. */
static double choose_pivot(Work *w, int i)
{
    int *order = w->order, best = i;
    Lanes largest = {0};
    for (int k = i; k < w->n.local; k++)
        if (w->filled[order[k]]) {
            Lanes size = w->row[order[k]] * w->scales[order[k]];
            EACH_LANE largest[lane] = fmax(largest[lane], fabs(size[lane]));
        }
    double best_share = share(w, order[i], &largest);
    if (best_share >= GOOD_PIVOT) return best_share;
    for (int k = i + 1; k < w->n.local; k++) {
        const double own = w->filled[order[k]] ? share(w, order[k], &largest) : 0;
        if (own > best_share) best = k, best_share = own;
    }
    const int column = order[best];
    order[best] = order[i];
    order[i] = column;
    return best_share;
}

/* Makes `row` row i of the matrix, less the multiples of earlier rows that `lower` then has. */
static void eliminate(Work *w, int i)
{
    Lanes *restrict row = w->row;
    char *restrict filled = w->filled;
    const Lanes *restrict values = w->upper.values;
    const int *restrict columns = w->upper.columns;
    int length = w->lower.starts[i];
    for (int entry = w->matrix.starts[i]; entry < w->matrix.starts[i + 1]; entry++) {
        row[w->matrix.columns[entry]] = w->matrix.values[entry];
        filled[w->matrix.columns[entry]] = 1;
    }
    for (int k = 0; k < i && k < w->n.local; k++) {
        const int pivot = w->order[k];
        if (!filled[pivot]) continue;
        const int first = w->upper.starts[k], last = w->upper.starts[k + 1];
        const Lanes factor = row[pivot] * values[first];
        row[pivot] = (Lanes){0}, filled[pivot] = 0;
        for (int entry = first + 1; entry < last; entry++) {
            const int column = columns[entry];
            row[column] -= factor * values[entry];
            filled[column] = 1;
        }
        w->lower.values[length] = factor;
        w->lower.columns[length++] = k;
    }
    w->lower.starts[i + 1] = length;
}

/* Moves `row` to row i of `upper`, or to the cells' complements. */
static void store(Work *w, int i, const long *cells)
{
    const int local = w->n.local, outer = w->n.total - local;
    int length = i < local ? w->upper.starts[i] : 0;
    if (i < local) {
        const int pivot = w->upper.columns[length] = w->order[i];
        w->upper.values[length++] = 1 / w->row[pivot];
        w->row[pivot] = (Lanes){0}, w->filled[pivot] = 0;
    }
    for (int j = i < local ? 0 : local; j < w->n.total; j++) {
        if (!w->filled[j]) continue;
        if (i < local) {
            w->upper.values[length] = w->row[j];
            w->upper.columns[length++] = j;
        } else
            EACH_LANE w->complements[(cells[lane] * outer + i - local) * outer + j - local] =
                w->row[j][lane];
        w->row[j] = (Lanes){0}, w->filled[j] = 0;
    }
    if (i < local) w->upper.starts[i + 1] = length;
}

/* Puts the factors of `count` cells at the head of a list. Returns zero if there is no memory. */
static int factorise_group(Work *w, long first, int count, Group **list)
{
    const int local = w->n.local, rows = w->complements ? w->n.total : local;
    long cells[LANES];
    EACH_LANE cells[lane] = first + (lane < count ? lane : count - 1);
    load(w, cells);
    guess_scales(w);
    memset(w->row, 0, w->n.total * sizeof(Lanes));
    memset(w->filled, 0, w->n.total);
    for (int i = 0; i < local; i++) w->order[i] = i;
    w->lower.starts[0] = w->upper.starts[0] = 0;
    for (int i = 0; i < rows; i++) {
        eliminate(w, i);
        if (i < local) {
            if (choose_pivot(w, i) < TOLERABLE_PIVOT && count > 1)
                return factorise_group(w, first, count / 2, list) &&
                       factorise_group(w, first + count / 2, count - count / 2, list);
            Lanes size = w->row[w->order[i]] * w->scales[i] * w->scales[w->order[i]];
            EACH_LANE w->least[i] = fmin(w->least[i], fabs(size[lane]));
        }
        store(w, i, cells);
    }
    for (int i = rows; i < w->n.total; i++) w->lower.starts[i + 1] = w->lower.starts[i];
    Group *group = malloc(sizeof(Group));
    if (!group) return 0;
    *group = (Group){.lower = copy_of(w->lower, w->n.total), .upper = copy_of(w->upper, local),
                     .forward = new_lanes(local, 0), .next = *list};
    memcpy(group->cells, cells, sizeof cells);
    *list = group;
    return group->lower.values && group->upper.values && group->forward;
}

void release_lower(Group *list)
{
    for (; list; list = list->next) free(list->lower.values), list->lower.values = NULL;
}

void release(Group *list)
{
    release_lower(list);
    for (Group *next; list; list = next) {
        next = list->next;
        free(list->upper.values), free(list->forward), free(list);
    }
}

/* Returns the factors of some cells, or null if there is no memory.

   `matrices` is (cell, size, size). `border`, (cell, size, border), has the last unknowns' columns,
   which are also their rows, and `corner`, (cell), their diagonal entry. `complements`, which must
   be zero, gets S; if it is null, C and D are left out. `least`, (local), is lowered to each row's
   smallest pivot, relative to the guess at it. */
Group *factorise(const Numbering *n, long cells, const double *matrices, const double *border,
                 const double *corner, double *complements, double *least)
{
    const size_t total = n->total, local = n->local;
    Lanes row[total], scales[local + 1];
    char filled[total];
    int order[local + 1];
    Bits nonzero[total];
    Work w = {*n, matrices, border, corner, complements, least,
              new_rows(total, total * total), new_rows(total, total * local),
              new_rows(local, total * local), row, scales, filled, order,
              malloc(sizeof(int) * (local * local + 1)), nonzero};
    Group *list = NULL;
    int fits = w.matrix.values && w.lower.values && w.upper.values && w.places;
    for (long first = 0; fits && first < cells; first += LANES)
        fits = factorise_group(&w, first, cells - first < LANES ? cells - first : LANES, &list);
    free(w.matrix.values), free(w.lower.values), free(w.upper.values), free(w.places);
    if (!fits) release(list);
    return fits ? list : NULL;
}

/* sum -= a row's entries from `first` on, times x. */
static inline void subtract_product(Rows rows, int row, int first, const Lanes *x, Lanes *sum)
{
    Lanes own = *sum;
    for (int entry = rows.starts[row] + first; entry < rows.starts[row + 1]; entry++)
        own -= rows.values[entry] * x[rows.columns[entry]];
    *sum = own;
}

/* Keeps L^-1 r, where r is rhs[indices], and sets `condensed` to C A^-1 r.
   `indices` is (cell, local), and `condensed` is (cell, total - local). */
void forward(const Numbering *n, Group *list, const int64_t *indices, const double *rhs,
             double *condensed)
{
    const int local = n->local, outer = n->total - local;
    for (; list; list = list->next)
        for (int i = 0; i < n->total; i++) {
            Lanes sum = {0};
            if (i < local) EACH_LANE sum[lane] = rhs[indices[list->cells[lane] * local + i]];
            subtract_product(list->lower, i, 0, list->forward, &sum);
            if (i < local)
                list->forward[i] = sum;
            else
                EACH_LANE condensed[list->cells[lane] * outer + i - local] = -sum[lane];
        }
}

/* Sets result[indices] to A^-1 (r - B y), for the last r. y is (cell, total - local). */
void backward(const Numbering *n, const Group *list, const int64_t *indices, const double *y,
              double *result)
{
    const int local = n->local, outer = n->total - local;
    Lanes x[n->total];
    for (; list; list = list->next) {
        for (int j = 0; j < outer; j++)
            EACH_LANE x[local + j][lane] = y[list->cells[lane] * outer + j];
        for (int i = local - 1; i >= 0; i--) {
            const int first = list->upper.starts[i];
            Lanes sum = list->forward[i];
            subtract_product(list->upper, i, 1, x, &sum);
            x[list->upper.columns[first]] = sum * list->upper.values[first];
        }
        EACH_LANE for (int j = 0; j < local; j++)
            result[indices[list->cells[lane] * local + j]] = x[j][lane];
    }
}
