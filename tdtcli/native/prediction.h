/* Linear prediction in double precision, with one trace in each lane of a vector.
 *
 * kernels/prediction.py explains the method, and has the same steps in NumPy.
 */

#define WIDE (BYTES / 8)
#define Double NAME(Double)
#define Mask NAME(Mask)

typedef double Double __attribute__((vector_size(8 * WIDE)));
typedef int64_t Mask __attribute__((vector_size(8 * WIDE)));

INLINE Double NAME(absolute)(Double x) { return (Double)((Mask)x & INT64_MAX); }
INLINE Double NAME(where)(Mask mask, Double yes, Double no)
{
    return (Double)(((Mask)yes & mask) | ((Mask)no & ~mask));
}
INLINE Double NAME(maximum)(Double a, Double b) { return NAME(where)((Mask)(a > b), a, b); }
INLINE int NAME(any)(Mask mask)
{
    int64_t found = 0;
    for (int lane = 0; lane < WIDE; lane++) found |= mask[lane];
    return found != 0;
}

/* Fill zeros with what the fit adds to the autocorrelation: a ridge, and for a pulse a wavelet.
 * Returns the lanes that hold a pulse. */
static TARGET Mask NAME(added_correlation)(const Predictor *predictor, const Double *x, int count,
                                           Double *correlation)
{
    Double squares = {0}, fourths = {0}, slopes = {0}, bends = {0};
    for (int n = 0; n < count; n++) squares += x[n] * x[n], fourths += x[n] * x[n] * (x[n] * x[n]);
    const Mask is_pulse = (Mask)(squares * squares < predictor->pulse * count * fourths);
    if (NAME(any)(is_pulse)) {
        for (int n = 1; n < count; n++) slopes += (x[n] - x[n - 1]) * (x[n] - x[n - 1]);
        for (int n = 2; n < count; n++) {
            const Double bend = (x[n] - x[n - 1]) - (x[n - 1] - x[n - 2]);
            bends += bend * bend;
        }
        const Double width2 = predictor->ricker_width * predictor->ricker_width * bends / slopes;
        for (int lane = 0; lane < WIDE; lane++)
            for (int k = 0; is_pulse[lane] && k <= predictor->order; k++) {
                const double u2 = width2[lane] * k * k;
                correlation[k][lane] =
                    predictor->ricker_weight * (1 - 2 * u2 + u2 * u2 / 3) * exp(-u2 / 2);
            }
    }
    correlation[0] += predictor->ridge * (1 + correlation[0]);
    return is_pulse;
}

/* The weights of the `order` samples before each, oldest first. Returns the mean squared error. */
static TARGET Double NAME(fit)(const Predictor *predictor, const Double *x, int count,
                               Double *weights)
{
    const int order = predictor->order, windows = count - order;
    Double sums[MAX_ORDER + 1][MAX_ORDER + 1], normal[MAX_ORDER + 1][MAX_ORDER + 1];
    for (int j = 0; j <= order; j++) {
        Double sum = {0};
        for (int n = 0; n < windows; n++) sum += x[n] * x[n + j];
        sums[0][j] = sum;
    }
    for (int i = 0; i < order; i++)
        for (int j = i; j < order; j++)
            sums[i + 1][j + 1] = sums[i][j] + (x[windows + i] * x[windows + j] - x[i] * x[j]);

    Double size = {0}, correlation[MAX_ORDER + 1] = {{0}};
    const Mask is_pulse = NAME(added_correlation)(predictor, x, count, correlation);
    for (int i = 0; i <= order; i++) size += sums[i][i];
    size *= 2.0 / (order + 1);
    for (int i = 0; i <= order; i++)
        for (int j = i; j <= order; j++)
            normal[i][j] = sums[i][j] + sums[order - j][order - i] + size * correlation[j - i];

    /* Gaussian elimination in the upper triangle. The last pivot is the sum of squared errors. */
    for (int k = 0; k < order; k++) {
        const Double inverse = 1 / normal[k][k];
        for (int i = k + 1; i <= order; i++) {
            const Double factor = normal[k][i] * inverse;
            for (int j = i; j <= order; j++) normal[i][j] -= factor * normal[k][j];
        }
        normal[k][k] = inverse;
    }
    for (int k = order - 1; k >= 0; k--) {
        Double rest = normal[k][order];
        for (int j = order - 1; j > k; j--) rest -= normal[k][j] * weights[j];
        weights[k] = rest * normal[k][k];
    }
    if (!NAME(any)(is_pulse)) return normal[order][order] / (2.0 * windows);

    /* That pivot would count the wavelet's errors too, so a pulse's own are added up. */
    Double errors = predictor->ridge * size;
    for (int k = 0; k < order; k++) errors += predictor->ridge * size * weights[k] * weights[k];
    for (int n = 0; n < windows; n++) {
        Double forward = x[n + order], backward = x[n];
        for (int k = 0; k < order; k++)
            forward -= weights[k] * x[n + k], backward -= weights[k] * x[n + order - k];
        errors += forward * forward + backward * backward;
    }
    return NAME(where)(is_pulse, errors, normal[order][order]) / (2.0 * windows);
}

/* Each sample from those before it. Four sums run side by side, and the newest sample comes last. */
static TARGET void NAME(recur)(const Double *weights, int order, Py_ssize_t added, Double *y)
{
    for (Py_ssize_t n = 0; n < added; n++) {
        const Double *before = y + n - order;
        Double sums[4] = {{0}};
        int k = 0;
        for (; k + 4 < order; k += 4)
            for (int j = 0; j < 4; j++) sums[j] += weights[k + j] * before[k + j];
        Double sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        for (; k < order; k++) sum += weights[k] * before[k];
        y[n] = sum;
    }
}

/* Fade the predicted samples y, as slowly as their growth allows. Other lanes become zero. */
static TARGET void NAME(fade_out)(const Predictor *predictor, Mask waiting, Double trend, Double *y)
{
    const Mask is_wanted = waiting;
    const Double highest = (Double){0} + predictor->growth;
    const Double steepest = trend * predictor->growth;
    for (Py_ssize_t pace = 1; NAME(any)(waiting) && pace <= predictor->added; pace *= 2) {
        const Py_ssize_t length = predictor->added / pace;
        const double *fade = predictor->fade + pace - 1;
        Mask is_low = waiting, is_slow = waiting;
        for (Py_ssize_t n = 0; n < length; n++) {
            is_low &= (Mask)(NAME(absolute)(y[n]) * fade[n * pace] <= highest);
            is_slow &= (Mask)(NAME(absolute)(y[n] - y[n - 1]) * fade[n * pace] <= steepest);
        }
        const Mask fits = is_low | is_slow;
        for (Py_ssize_t n = 0; n < predictor->added; n++)
            y[n] = NAME(where)(fits, n < length ? y[n] * fade[n * pace] : (Double){0}, y[n]);
        waiting &= ~fits;
    }
    for (Py_ssize_t n = 0; n < predictor->added; n++)
        y[n] = NAME(where)(is_wanted & ~waiting, y[n], (Double){0});
}

/* Fill each row of `added` with what follows that row of `history`. Both hold doubles. `work` has
 * room for a vector for each of their columns. */
static TARGET void NAME(predict)(const Predictor *predictor, const Rows *history, const Rows *added,
                                 void *work)
{
    const int count = history->columns, order = predictor->order;
    Double *x = work, *y = x + count, weights[MAX_ORDER];
    for (Py_ssize_t first = 0; first < history->count; first += WIDE) {
        for (int lane = 0; lane < WIDE; lane++) {
            const double *samples = row(history, first + lane);
            for (int n = 0; n < count; n++) x[n][lane] = samples[n];
            memset(row(added, first + lane), 0, predictor->added * sizeof(double));
        }
        Double peak = {0}, all = {0}, last = {0};
        for (int n = 0; n < count; n++) peak = NAME(maximum)(NAME(absolute)(x[n]), peak);
        if (!NAME(any)((Mask)(peak > 0))) continue;
        for (int n = 0; n < count; n++) {
            x[n] /= peak; /* a dead trace becomes NaN, which fails every comparison */
            all += x[n] * x[n];
        }
        for (int n = 1; n <= predictor->last; n++) last += y[-n] * y[-n] / (double)predictor->last;

        const Double error = NAME(absolute)(NAME(fit)(predictor, x, count, weights));
        const Mask goes_on = (Mask)(error < predictor->noise / count * all) & (Mask)(error < last);
        if (!NAME(any)(goes_on)) continue;
        NAME(recur)(weights, order, predictor->added, y);
        NAME(fade_out)(predictor, goes_on, NAME(absolute)(x[count - 1] - x[0]) / (count - 1.0), y);
        for (Py_ssize_t n = 0; n < predictor->added; n++) y[n] *= peak;
        for (int lane = 0; lane < WIDE && first + lane < history->count; lane++) {
            double *samples = row(added, first + lane);
            for (Py_ssize_t n = 0; goes_on[lane] && n < predictor->added; n++)
                samples[n] = y[n][lane];
        }
    }
}

#undef WIDE
#undef Double
#undef Mask
