/* The inner loop, with one trace in each lane of a vector.
 *
 * vectors.h includes this once for each precision, with Scalar, Integer, LANES and NAME defined.
 * The tables come from kernels/compiled.py, which also explains them.
 */

#define Real NAME(Real)
#define Bits NAME(Bits)
#define Complex NAME(Complex)
#define Factor NAME(Factor)
#define Pair NAME(Pair)
#define Sample NAME(Sample)

typedef Scalar Real __attribute__((vector_size(BYTES)));
typedef Integer Bits __attribute__((vector_size(BYTES)));
typedef struct { Real re, im; } Complex;
typedef struct { Scalar re, im; } Factor;
typedef struct { Places places; Factor weight, mirror_weight; } Pair;
typedef struct { int32_t place; Scalar gain; } Sample;

/* Each round interleaves the upper half of the rows with the lower half. */
INLINE void NAME(transpose)(Real tile[LANES])
{
    UNROLLED for (int round = 1; round < LANES; round *= 2) {
        Real next[LANES];
        UNROLLED for (int i = 0; i < LANES / 2; i++) {
            next[2 * i] = SHUFFLE(tile[i], tile[i + LANES / 2], ZIP(0));
            next[2 * i + 1] = SHUFFLE(tile[i], tile[i + LANES / 2], ZIP(LANES / 2));
        }
        UNROLLED for (int i = 0; i < LANES; i++) tile[i] = next[i];
    }
}

/* Sizes are compared as integers, so that a NaN wins and a subnormal value counts. */
INLINE Bits NAME(larger)(Bits peak, Real value)
{
    Bits size = (Bits)value & ~(Bits)(-(Real){0}), is_larger = size > peak;
    return (size & is_larger) | (peak & ~is_larger);
}

/* The traces times the gains, and their peaks before that. Spare lanes repeat the last trace. */
static TARGET Bits NAME(load)(const Rows *traces, Py_ssize_t first, const Scalar *gains, Real *out)
{
    const Scalar *rows[LANES];
    for (int lane = 0; lane < LANES; lane++) rows[lane] = row(traces, first + lane);
    Real tile[LANES];
    Bits peak = {0};
    Py_ssize_t n = 0;
    for (; n + LANES <= traces->columns; n += LANES) {
        UNROLLED for (int lane = 0; lane < LANES; lane++) {
            memcpy(&tile[lane], rows[lane] + n, sizeof(Real));
            __builtin_prefetch((const void *)((uintptr_t)(rows[lane] + n) + AHEAD));
        }
        NAME(transpose)(tile);
        UNROLLED for (int i = 0; i < LANES; i++) {
            peak = NAME(larger)(peak, tile[i]);
            out[n + i] = tile[i] * gains[n + i];
        }
    }
    for (; n < traces->columns; n++) {
        for (int lane = 0; lane < LANES; lane++) out[n][lane] = rows[lane][n];
        peak = NAME(larger)(peak, out[n]);
        out[n] *= gains[n];
    }
    return peak;
}

static TARGET void NAME(store)(const Real *period, const Sample *samples, const Rows *traces,
                               Py_ssize_t first)
{
    Scalar *rows[LANES];
    for (int lane = 0; lane < LANES; lane++) rows[lane] = row(traces, first + lane);
    Py_ssize_t n = 0;
    for (; n + LANES <= traces->columns; n += LANES) {
        Real tile[LANES];
        UNROLLED for (int i = 0; i < LANES; i++)
            tile[i] = period[samples[n + i].place] * samples[n + i].gain;
        NAME(transpose)(tile);
        UNROLLED for (int lane = 0; lane < LANES; lane++) {
            memcpy(rows[lane] + n, &tile[lane], sizeof(Real));
            __builtin_prefetch((const void *)((uintptr_t)(rows[lane] + n) + AHEAD), 1);
        }
    }
    for (; n < traces->columns; n++)
        for (int lane = 0; lane < LANES; lane++)
            rows[lane][n] = period[samples[n].place][lane] * samples[n].gain;
}

INLINE Complex NAME(add)(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex NAME(subtract)(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
INLINE Complex NAME(times_i)(Complex a) { return (Complex){-a.im, a.re}; }
INLINE Complex NAME(times)(Complex a, Factor b)
{
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* The DFT of four values that lie `step` apart. */
INLINE void NAME(four)(const Complex *x, int step, Complex y[4])
{
    Complex even = NAME(add)(x[0], x[2 * step]), cosine = NAME(subtract)(x[0], x[2 * step]);
    Complex odd = NAME(add)(x[step], x[3 * step]), sine = NAME(subtract)(x[3 * step], x[step]);
    y[0] = NAME(add)(even, odd);
    y[1] = NAME(add)(cosine, NAME(times_i)(sine));
    y[2] = NAME(subtract)(even, odd);
    y[3] = NAME(subtract)(cosine, NAME(times_i)(sine));
}

/* The DFT of `radix` values: 2, 4, 8 or an odd number. unit[k] is exp(-2 pi i k / radix). */
INLINE void NAME(butterfly)(const Complex *x, Complex *y, const int radix, const Factor *unit)
{
    if (radix == 2) {
        y[0] = NAME(add)(x[0], x[1]);
        y[1] = NAME(subtract)(x[0], x[1]);
    } else if (radix == 4) {
        NAME(four)(x, 1, y);
    } else if (radix == 8) {
        Complex even[4], odd[4];
        NAME(four)(x, 2, even);
        NAME(four)(x + 1, 2, odd);
        odd[1] = NAME(times)(odd[1], unit[1]);
        odd[2] = (Complex){odd[2].im, -odd[2].re};
        odd[3] = NAME(times)(odd[3], unit[3]);
        UNROLLED for (int k = 0; k < 4; k++) {
            y[k] = NAME(add)(even[k], odd[k]);
            y[k + 4] = NAME(subtract)(even[k], odd[k]);
        }
    } else {
        y[0] = x[0];
        UNROLLED for (int k = 1; k <= radix / 2; k++) {
            Complex cosine = x[0], sine = {{0}, {0}};
            UNROLLED for (int n = 1; n <= radix / 2; n++) {
                Complex sum = NAME(add)(x[n], x[radix - n]);
                Complex difference = NAME(subtract)(x[n], x[radix - n]);
                Factor w = unit[n * k % radix];
                cosine.re += w.re * sum.re, cosine.im += w.re * sum.im;
                sine.re += w.im * difference.re, sine.im += w.im * difference.im;
                if (n == k) y[0] = NAME(add)(y[0], sum);
            }
            y[k] = NAME(add)(cosine, NAME(times_i)(sine));
            y[radix - k] = NAME(subtract)(cosine, NAME(times_i)(sine));
        }
    }
}

/* Decimation in frequency: split each transform of `size` in `span` values into `radix` of them. */
INLINE void NAME(split)(const Fft *fft, Complex *values, Py_ssize_t span, Py_ssize_t size,
                        const int radix)
{
    const Py_ssize_t part = size / radix, stride = fft->size / size;
    const Factor *roots = fft->roots;
    Factor unit[MAX_RADIX];
    UNROLLED for (int k = 0; k < radix; k++) unit[k] = roots[k * part * stride];
    for (Complex *end = values + span; values < end; values += size)
        for (Py_ssize_t n = 0; n < part; n++) {
            Complex x[MAX_RADIX], y[MAX_RADIX];
            UNROLLED for (int k = 0; k < radix; k++) x[k] = values[n + k * part];
            NAME(butterfly)(x, y, radix, unit);
            UNROLLED for (int k = 0; k < radix; k++)
                values[n + k * part] = n && k ? NAME(times)(y[k], roots[n * k * stride]) : y[k];
        }
}

/* In place, leaving the bins in digit-reversed order. Each part is finished before the next is
 * begun, so that most passes stay in the first-level cache. */
static TARGET void NAME(fft)(const Fft *fft, const int32_t *radix, Complex *values, Py_ssize_t span)
{
    for (Py_ssize_t size = span; size > 1; size /= *radix++) {
        if (size < span && span * sizeof(Complex) > FIRST_CACHE) {
            for (Py_ssize_t n = 0; n < span; n += size) NAME(fft)(fft, radix, values + n, size);
            return;
        }
        switch (*radix) { /* a constant radix lets the compiler unroll the butterfly */
        case 2: NAME(split)(fft, values, span, size, 2); break;
        case 3: NAME(split)(fft, values, span, size, 3); break;
        case 4: NAME(split)(fft, values, span, size, 4); break;
        case 5: NAME(split)(fft, values, span, size, 5); break;
        case 7: NAME(split)(fft, values, span, size, 7); break;
        case 8: NAME(split)(fft, values, span, size, 8); break;
        case 11: NAME(split)(fft, values, span, size, 11); break;
        }
    }
}

static TARGET void NAME(combine)(const Pair *pair, Py_ssize_t count, const Complex *in, Complex *out)
{
    for (const Pair *end = pair + count; pair < end; pair++) {
        Complex mirrored = {in[pair->places.mirror].re, -in[pair->places.mirror].im};
        Complex sum = NAME(add)(NAME(times)(in[pair->places.from], pair->weight),
                                NAME(times)(mirrored, pair->mirror_weight));
        Complex *to = out + pair->places.to;
        *to = pair->places.is_added ? NAME(add)(*to, sum) : sum;
    }
}

/* A banded matrix, as tiles of a few rows, so that each value is loaded once for all of them. */
static TARGET void NAME(grid)(const Plan *plan, const Complex *in, Complex *out)
{
    const Scalar *window = plan->window;
    for (const Tile *tile = plan->tiles; tile < plan->tiles + plan->tile_count; tile++) {
        Complex sums[TILE_ROWS];
        UNROLLED for (int i = 0; i < TILE_ROWS; i++) sums[i] = (Complex){{0}, {0}};
        for (const Complex *x = in + tile->start; x < in + tile->stop; x++)
            UNROLLED for (int i = 0; i < TILE_ROWS; i++, window++)
                sums[i].re += *window * x->re, sums[i].im += *window * x->im;
        UNROLLED for (int i = 0; i < TILE_ROWS; i++) *out++ = sums[i];
    }
}

/* Pad, FFT, weights, gridding, weights, FFT and correction, in the two halves of `work`.
 * The two rows of `peaks` get each trace's largest size, without its end and with it. */
static TARGET void NAME(transform)(const Plan *plan, const Rows *traces, const Rows *ends,
                                   const Rows *out, void *peaks, void *work)
{
    Complex *a = work, *b = a + plan->half_work;
    const Scalar *gains = plan->gains;
    Real *period = work, *trace = period + plan->offset;
    const Py_ssize_t samples = traces->columns + ends->columns;
    for (Py_ssize_t first = 0; first < out->count; first += LANES) {
        memset(period, 0, plan->offset * sizeof(Real));
        Bits peak = NAME(load)(traces, first, gains, trace);
        Bits last = NAME(load)(ends, first, gains + traces->columns, trace + traces->columns);
        Bits whole = NAME(larger)(peak, (Real)last);
        memset(trace + samples, 0, (2 * plan->analysis.size - plan->offset - samples) * sizeof(Real));
        for (int lane = 0; lane < LANES && first + lane < out->count; lane++) {
            ((Integer *)peaks)[first + lane] = peak[lane];
            ((Integer *)peaks)[out->count + first + lane] = whole[lane];
        }

        NAME(fft)(&plan->analysis, plan->analysis.radices, a, plan->analysis.size);
        NAME(combine)(plan->analysis.pairs, plan->analysis.pair_count, a, b);
        NAME(grid)(plan, b, a);
        NAME(combine)(plan->synthesis.pairs, plan->synthesis.pair_count, a, b);
        NAME(fft)(&plan->synthesis, plan->synthesis.radices, b, plan->synthesis.size);
        NAME(store)((Real *)b, plan->samples, out, first);
    }
}

#undef Real
#undef Bits
#undef Complex
#undef Factor
#undef Pair
#undef Sample
#undef Scalar
#undef Integer
#undef LANES
#undef NAME
#undef ZIP
