/* All loops for one instruction set.
 *
 * module.c includes this once for each, with its vectors' size in BYTES, its TARGET attribute, its
 * suffix for names in SET, and the shuffles ZIP_FLOATS and ZIP_DOUBLES.
 */

#define INLINE static inline __attribute__((always_inline)) TARGET

#define Scalar float
#define Integer int32_t
#define LANES (BYTES / 4)
#define NAME(name) SET(name##_float)
#define ZIP ZIP_FLOATS
#include "loops.h"

#define Scalar double
#define Integer int64_t
#define LANES (BYTES / 8)
#define NAME(name) SET(name##_double)
#define ZIP ZIP_DOUBLES
#include "loops.h"

#define NAME SET
#include "ibm.h"
#include "prediction.h"

#undef NAME
#undef INLINE
#undef BYTES
#undef TARGET
#undef SET
#undef ZIP_FLOATS
#undef ZIP_DOUBLES
