/* Reading the entry points' arguments, and checking that the loops stay inside each array. */

/* The arrays of `transform`. Each of the two FFTs has three: its radices, roots and pairs. */
enum { TRACES, ENDS, OUT, PEAKS, WORK, GAINS, TILES, WINDOW, SAMPLES, ANALYSIS, SYNTHESIS = 12 };
/* The arrays of `predict`. */
enum { HISTORY, FADE, ADDED, PREDICTION_WORK };

/* Every entry point takes the floats in a vector, a tuple of arrays, and one more value. */
typedef struct { Py_buffer views[16]; int count, lanes; PyObject *value; } Arguments;

static void release(Arguments *arguments)
{
    while (arguments->count) PyBuffer_Release(&arguments->views[--arguments->count]);
}

static PyObject *refuse(Arguments *arguments)
{
    release(arguments);
    if (!PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "The arrays' types, sizes or indices do not fit.");
    return NULL;
}

static int parse(PyObject *given, int count, Arguments *arguments)
{
    PyObject *arrays;
    if (!PyArg_ParseTuple(given, "iO!O", &arguments->lanes, &PyTuple_Type, &arrays,
                          &arguments->value))
        return 0;
    const int lanes = arguments->lanes;
    if (lanes > most_lanes() || (lanes != 4 && lanes != 8 && lanes != 16)) {
        PyErr_SetString(PyExc_ValueError, "This processor has no vectors of that width.");
        return 0;
    }
    for (arguments->count = 0; arguments->count < count; arguments->count++) {
        PyObject *array = PyTuple_GetItem(arrays, arguments->count);
        if (!array || PyObject_GetBuffer(array, &arguments->views[arguments->count], PyBUF_STRIDES)) {
            release(arguments);
            return 0;
        }
    }
    return 1;
}

static Rows rows_of(const Py_buffer *view)
{
    return (Rows){view->buf, view->shape[0], view->shape[1], view->strides[0]};
}

/* Whether this is `count` rows, each of which is contiguous, of items of this size. */
static int is_rows(const Py_buffer *view, Py_ssize_t count, Py_ssize_t size)
{
    return view->ndim == 2 && view->shape[0] == count && view->itemsize == size &&
           (view->strides[1] == size || view->shape[1] < 2);
}

/* Whether this is a contiguous table of at least `count` items of this size. */
static int is_table(const Py_buffer *view, Py_ssize_t count, Py_ssize_t size)
{
    return view->ndim > 0 && view->itemsize == size && view->len >= count * size &&
           PyBuffer_IsContiguous(view, 'C');
}

/* Whether this is room for `count` aligned vectors. */
static int is_work(const Py_buffer *view, Py_ssize_t count, int lanes)
{
    return is_table(view, 0, view->itemsize) && view->len >= count * 4 * lanes &&
           !view->readonly && (uintptr_t)view->buf % (4 * lanes) == 0;
}

/* Whether the first `count` 32-bit words of each item lie from 0 to below `limit`. */
static int has_indices_below(const Py_buffer *view, int count, Py_ssize_t limit)
{
    uint32_t largest = 0;
    for (const char *item = view->buf; item < (char *)view->buf + view->len; item += view->itemsize)
        for (int n = 0; n < count; n++)
            if (((const uint32_t *)item)[n] > largest) largest = ((const uint32_t *)item)[n];
    return (Py_ssize_t)largest < limit;
}

static int fits_fft(const Py_buffer view[3], Py_ssize_t scalar, Py_ssize_t bins)
{
    const Py_buffer *radices = view, *roots = view + 1, *pairs = view + 2;
    if (!is_table(radices, 0, 4) || !is_table(roots, 1, 2 * scalar) ||
        !is_table(pairs, 0, sizeof(Places) + 4 * scalar))
        return 0;
    Py_ssize_t rest = roots->shape[0];
    for (Py_ssize_t n = 0; n < radices->len / 4; n++) {
        const int32_t radix = ((const int32_t *)radices->buf)[n];
        const int is_known = radix == 7 || radix == 8 || radix == 11 || (2 <= radix && radix <= 5);
        if (!is_known || rest % radix) return 0;
        rest /= radix;
    }
    return rest == 1 && roots->shape[0] <= bins && has_indices_below(pairs, 3, bins);
}

static int fits_gridding(const Py_buffer *tiles, const Py_buffer *window, Py_ssize_t scalar,
                         Py_ssize_t bins)
{
    if (!is_table(tiles, 0, 4) || tiles->ndim != 2 || tiles->shape[1] != 2) return 0;
    Py_ssize_t columns = 0;
    for (const Tile *tile = tiles->buf; tile < (Tile *)tiles->buf + tiles->shape[0]; tile++)
        columns += tile->stop > tile->start ? (Py_ssize_t)tile->stop - tile->start : 0;
    return has_indices_below(tiles, 1, bins + 1) && tiles->shape[0] * TILE_ROWS <= bins &&
           is_table(window, columns * TILE_ROWS, scalar);
}

static int fits_transform(const Py_buffer *view, int lanes, Py_ssize_t offset)
{
    const Py_ssize_t scalar = view[OUT].itemsize;
    if (view[OUT].ndim != 2 || view[WORK].ndim != 3 || (scalar != 4 && scalar != 8)) return 0;
    const Py_ssize_t count = view[OUT].shape[0], bins = view[WORK].shape[1];
    for (int n = TRACES; n <= OUT; n++)
        if (!is_rows(view + n, count, scalar)) return 0;
    const Py_ssize_t samples = view[TRACES].shape[1] + view[ENDS].shape[1];
    return !view[OUT].readonly && !view[PEAKS].readonly && is_table(view + PEAKS, 2 * count, scalar) &&
           is_work(view + WORK, 4 * bins, lanes) && is_table(view + GAINS, samples, scalar) &&
           is_table(view + SAMPLES, view[OUT].shape[1], 2 * scalar) &&
           has_indices_below(view + SAMPLES, 1, 2 * bins) &&
           fits_gridding(view + TILES, view + WINDOW, scalar, bins) &&
           fits_fft(view + ANALYSIS, scalar, bins) && fits_fft(view + SYNTHESIS, scalar, bins) &&
           0 <= offset && offset <= 2 * view[ANALYSIS + 1].shape[0] - samples;
}

static int fits_prediction(const Py_buffer *view, int lanes, const Predictor *rules)
{
    if (view[HISTORY].ndim != 2) return 0;
    const Py_ssize_t count = view[HISTORY].shape[0], history = view[HISTORY].shape[1];
    return is_rows(view + HISTORY, count, 8) && is_table(view + FADE, 0, 8) &&
           is_rows(view + ADDED, count, 8) && view[ADDED].shape[1] == rules->added &&
           !view[ADDED].readonly && is_work(view + PREDICTION_WORK, history + rules->added, lanes) &&
           0 < rules->order && rules->order <= MAX_ORDER && rules->order < history &&
           0 < rules->last && rules->last <= history && history <= INT32_MAX;
}

static int fits_conversion(const Py_buffer *in, const Py_buffer *out)
{
    return in->ndim == 2 && is_rows(in, in->shape[0], 4) && is_rows(out, in->shape[0], 4) &&
           out->shape[1] == in->shape[1] && !out->readonly;
}
