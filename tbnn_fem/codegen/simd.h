/* Vector arithmetic for the fast kernel, in the vector extension that GCC and Clang share.
   The C library's exp and log are scalar, and would cost more than the rest of a network. */
#include <stdint.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))
#define LN2_HIGH 0x1.62e42feep-1 /* its product with an exponent is exact */
#define LN2_LOW 0x1.a39ef35793c76p-33

INLINE vec splat(double x) { return x - (vec){0}; }
INLINE vec pick(bits mask, vec yes, vec no) { return (vec)((mask & (bits)yes) | (~mask & (bits)no)); }
INLINE vec vec_step(vec x) { return (vec)((bits)(x > 0) & (bits)splat(1)); }

INLINE vec vec_sqrt(vec x) {
    for (int lane = 0; lane < LANES; lane++) x[lane] = __builtin_sqrt(x[lane]);
    return x;
}

/* exp x = 2^n exp r with |r| <= ln(2) / 2, where 13 Taylor terms reach rounding error. */
INLINE vec vec_exp(vec x) {
    x = pick((bits)(x < -700), splat(-700), x);
    vec shifted = x * 0x1.71547652b82fep0 + 0x1.8p52; /* rounds; n is now in the low bits */
    vec n = shifted - 0x1.8p52;
    vec r = x - n * LN2_HIGH - n * LN2_LOW, r2 = r * r, r4 = r2 * r2;
    vec low = 1 + r + r2 * (1. / 2 + r * (1. / 6));
    vec middle = 1. / 24 + r * (1. / 120) + r2 * (1. / 720 + r * (1. / 5040));
    vec high = 1. / 40320 + r * (1. / 362880) + r2 * (1. / 3628800 + r * (1. / 39916800));
    vec sum = low + r4 * (middle + r4 * (high + r4 * (1. / 479001600 + r * (1. / 6227020800))));
    vec scale = (vec)(((bits)shifted + 1023) << 52);
    return pick((bits)(x > 709), splat(__builtin_inf()), sum * scale);
}

/* log x = n ln 2 + 2 atanh s, with s = (m - 1) / (m + 1) and the mantissa m in [1/sqrt 2, sqrt 2). */
INLINE vec vec_log(vec x) {
    bits biased = ((bits)x + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) >> 52;
    vec m = (vec)((bits)x - ((biased - 1023) << 52));
    vec n = (vec)(biased | 0x4330000000000000) - (0x1p52 + 1023);
    vec s = (m - 1) / (m + 1), u = s * s, u2 = u * u, u4 = u2 * u2;
    vec low = 2. / 3 + u * (2. / 5) + u2 * (2. / 7 + u * (2. / 9));
    vec high = 2. / 11 + u * (2. / 13) + u2 * (2. / 15 + u * (2. / 17));
    vec series = low + u4 * (high + u4 * (2. / 19 + u * (2. / 21)));
    vec result = n * LN2_HIGH + (2 * s + (s * u * series + n * LN2_LOW));
    return pick((bits)(x > 0x1p-1022) & (bits)(x < 0x1p1023), result, splat(__builtin_nan("")));
}
