/* The extension module. It is private, but checks every size and index that it is given. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

enum {
    MAX_RADIX = 11,
    MAX_ORDER = 20,
    TILE_ROWS = 4,
    FIRST_CACHE = 28 << 10, /* bytes */
    AHEAD = 256,            /* bytes to prefetch: the processor cannot follow so many rows itself */
};

typedef struct { int32_t to, from, mirror, is_added; } Places;
typedef struct { int32_t start, stop; } Tile;
typedef struct { char *data; Py_ssize_t count, columns, stride; } Rows;

/* The tables that depend on the precision get their types in loops.h. */
typedef struct {
    const int32_t *radices;
    const void *roots, *pairs;
    Py_ssize_t size, pair_count;
} Fft;

typedef struct {
    Fft analysis, synthesis;
    const void *gains, *window, *samples;
    const Tile *tiles;
    Py_ssize_t offset, tile_count, half_work;
} Plan;

typedef struct {
    const double *fade;
    Py_ssize_t added;
    int order, last;
    double ridge, noise, growth, pulse, ricker_weight, ricker_width;
} Predictor;

/* Past the last row, the last. */
static inline void *row(const Rows *rows, Py_ssize_t n)
{
    return rows->data + (n < rows->count ? n : rows->count - 1) * rows->stride;
}

#define SIGN 0x80000000u
static inline float as_float(uint32_t bits) { float x; memcpy(&x, &bits, 4); return x; }
static inline uint32_t as_bits(float x) { uint32_t bits; memcpy(&bits, &x, 4); return bits; }
static inline uint32_t word_at(const char *place, int is_swapped)
{
    uint32_t word;
    memcpy(&word, place, 4);
    return is_swapped ? __builtin_bswap32(word) : word;
}

#define UNROLLED _Pragma("GCC unroll 16")
#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Bits){__VA_ARGS__})
#endif
#define ZIP2(n) n, n + LANES
#define ZIP4(n) ZIP2(n), ZIP2(n + 1)
#define ZIP8(n) ZIP4(n), ZIP4(n + 2)
#define ZIP16(n) ZIP8(n), ZIP8(n + 4)

#define BYTES 16
#define TARGET
#define SET(name) name##_portable
#define ZIP_FLOATS ZIP4
#define ZIP_DOUBLES ZIP2
#include "vectors.h"

#if defined(__x86_64__)
#include <xmmintrin.h>

#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#define SET(name) name##_avx2
#define ZIP_FLOATS ZIP8
#define ZIP_DOUBLES ZIP4
#include "vectors.h"

#define BYTES 64
#define TARGET __attribute__((target("avx512f,avx2,fma")))
#define SET(name) name##_avx512
#define ZIP_FLOATS ZIP16
#define ZIP_DOUBLES ZIP8
#include "vectors.h"

static int most_lanes(void)
{
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 4;
    return __builtin_cpu_supports("avx512f") ? 16 : 8;
}

#define CHOOSE(name, lanes) (lanes == 16 ? name##_avx512 : lanes == 8 ? name##_avx2 : name##_portable)
/* Subnormal values, common ahead of the first arrival, stall many of these processors. */
#define WITHOUT_SUBNORMALS(statement) \
    { unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040); statement; _mm_setcsr(mode); }
#else
static int most_lanes(void) { return 4; }
#define CHOOSE(name, lanes) name##_portable
#define WITHOUT_SUBNORMALS(statement) statement
#endif

#include "arguments.h"

static Fft fft_of(const Py_buffer view[3])
{
    return (Fft){view[0].buf, view[1].buf, view[2].buf, view[1].shape[0], view[2].shape[0]};
}

static PyObject *transform(PyObject *module, PyObject *given)
{
    Arguments arguments = {0};
    if (!parse(given, SYNTHESIS + 3, &arguments)) return NULL;
    const Py_buffer *view = arguments.views;
    const Py_ssize_t offset = PyLong_AsSsize_t(arguments.value);
    if (!fits_transform(view, arguments.lanes, offset)) return refuse(&arguments);
    const Rows traces = rows_of(view + TRACES), ends = rows_of(view + ENDS), out = rows_of(view + OUT);
    const Plan plan = {
        .analysis = fft_of(view + ANALYSIS), .synthesis = fft_of(view + SYNTHESIS),
        .gains = view[GAINS].buf, .window = view[WINDOW].buf, .samples = view[SAMPLES].buf,
        .tiles = view[TILES].buf, .tile_count = view[TILES].shape[0],
        .offset = offset, .half_work = view[WORK].shape[1],
    };
    void (*loop)(const Plan *, const Rows *, const Rows *, const Rows *, void *, void *) =
        view[OUT].itemsize == 8 ? CHOOSE(transform_double, arguments.lanes)
                                : CHOOSE(transform_float, arguments.lanes);
    Py_BEGIN_ALLOW_THREADS
    WITHOUT_SUBNORMALS(loop(&plan, &traces, &ends, &out, view[PEAKS].buf, view[WORK].buf));
    Py_END_ALLOW_THREADS
    release(&arguments);
    Py_RETURN_NONE;
}

static PyObject *predict(PyObject *module, PyObject *given)
{
    Arguments arguments = {0};
    if (!parse(given, PREDICTION_WORK + 1, &arguments)) return NULL;
    const Py_buffer *view = arguments.views;
    Predictor rules = {.fade = view[FADE].buf, .added = view[FADE].len / 8};
    const int is_read = PyArg_ParseTuple(
        arguments.value, "iidddddd", &rules.order, &rules.last, &rules.ridge, &rules.noise,
        &rules.growth, &rules.pulse, &rules.ricker_weight, &rules.ricker_width);
    if (!is_read || !fits_prediction(view, arguments.lanes, &rules)) return refuse(&arguments);
    const Rows history = rows_of(view + HISTORY), added = rows_of(view + ADDED);
    Py_BEGIN_ALLOW_THREADS
    CHOOSE(predict, arguments.lanes)(&rules, &history, &added, view[PREDICTION_WORK].buf);
    Py_END_ALLOW_THREADS
    release(&arguments);
    Py_RETURN_NONE;
}

/* The arrays are rows of words and rows of floats, in the order of the work. */
static PyObject *convert(PyObject *given, int is_to_ibm)
{
    Arguments arguments = {0};
    if (!parse(given, 2, &arguments)) return NULL;
    if (!fits_conversion(arguments.views, arguments.views + 1)) return refuse(&arguments);
    const Rows in = rows_of(arguments.views), out = rows_of(arguments.views + 1);
    const int lanes = arguments.lanes, is_swapped = PyObject_IsTrue(arguments.value);
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t n = 0; n < in.count; n++)
        (is_to_ibm ? CHOOSE(to_ibm, lanes) : CHOOSE(from_ibm, lanes))(
            row(&in, n), row(&out, n), in.columns, is_swapped);
    Py_END_ALLOW_THREADS
    release(&arguments);
    Py_RETURN_NONE;
}

static PyObject *from_ibm(PyObject *module, PyObject *given) { return convert(given, 0); }
static PyObject *to_ibm(PyObject *module, PyObject *given) { return convert(given, 1); }
static PyObject *widest(PyObject *module, PyObject *nothing) { return PyLong_FromLong(most_lanes()); }

static PyMethodDef functions[] = {
    {"transform", transform, METH_VARARGS, "Run a block of traces through the tables."},
    {"predict", predict, METH_VARARGS, "Continue rows of doubles."},
    {"from_ibm", from_ibm, METH_VARARGS, "Decode rows of IBM floats."},
    {"to_ibm", to_ibm, METH_VARARGS, "Encode rows of IBM floats."},
    {"widest", widest, METH_NOARGS, "The most lanes that this processor's vectors have."},
    {NULL, NULL, 0, NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_loops", .m_methods = functions};

PyMODINIT_FUNC PyInit__loops(void) { return PyModuleDef_Init(&definition); }
