// As many floats at once as the processor takes, the few functions that the likelihood needs, and their derivatives.
#pragma once
#include <cstdint>

#define INLINE inline __attribute__((always_inline))

// LANES comes from the command line. With wider vectors than it has, a compiler compares one by one.
typedef float Vector __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t Bits __attribute__((vector_size(4 * LANES), aligned(4)));

INLINE Vector all(float x) { return Vector{} + x; }
INLINE Vector where(Bits mask, Vector a, Vector b) { return mask ? a : b; }
INLINE Vector least(Vector a, Vector b) { return b < a ? b : a; }  // a NaN in `a` is kept
INLINE Vector most(Vector a, Vector b) { return b > a ? b : a; }

template <typename Lanes>
INLINE auto sum(Lanes x) {
  constexpr int COUNT = sizeof(x) / sizeof(x[0]);
  decltype(+x[0]) halves[COUNT];
  __builtin_memcpy(halves, &x, sizeof(x));
#pragma GCC unroll 4
  for (int half = COUNT / 2; half; half /= 2)
    for (int lane = 0; lane < half; lane++) halves[lane] += halves[lane + half];
  return halves[0];
}

// exp(x), and exp(x) - 1 with no cancellation near 0. Arguments below -80 count as -80.
INLINE void exponentials(Vector x, Vector& whole, Vector& less_one) {
  x = least(most(x, all(-80)), all(80));
  Vector shifted = x * 1.44269504f + 12582912.f;  // the low bits now hold the nearest power of 2
  Vector power = shifted - 12582912.f;
  Vector r = x - power * 0.693359375f + power * 2.12194440e-4f;
  Vector square = r * r;
  Vector series = (0.5f + r * (1.f / 6)) + square * (1.f / 24 + r * (1.f / 120) + square * (1.f / 720));
  Vector scale = (Vector)(((Bits)shifted << 23) + 0x3f800000);
  Vector rest = scale * (r + square * series);
  whole = scale + rest;
  less_one = (scale - 1) + rest;
}

INLINE Vector exp(Vector x) {
  Vector whole, less_one;
  exponentials(x, whole, less_one);
  return whole;
}

// For positive x: the power of 2, and the series of 2 atanh((m - 1) / (m + 1)) for what is left.
INLINE Vector log(Vector x) {
  Bits power = ((Bits)x - 0x3f3504f3) >> 23;
  Vector m = (Vector)((Bits)x - (power << 23));
  Vector s = (m - 1) / (m + 1), square = s * s;
  Vector series = 2 + square * (2.f / 3 + square * (2.f / 5 + square * (2.f / 7)));
  return __builtin_convertvector(power, Vector) * 0.693147181f + s * series + x * 0;
}

INLINE Vector sqrt(Vector x) {
  for (int lane = 0; lane < LANES; lane++) x[lane] = __builtin_sqrtf(x[lane]);
  return x;
}

// A value, with its slopes in N directions. N is 0 where no gradient is wanted.
template <int N>
struct Dual {
  Vector value, slope[N + !N];

  // f(this), given f and its derivative here.
  INLINE Dual mapped(Vector f, Vector derivative) const {
    Dual result{f, {}};
    for (int i = 0; i < N; i++) result.slope[i] = derivative * slope[i];
    return result;
  }
  INLINE void add_slopes(const Dual& of, Vector times) {
    for (int i = 0; i < N; i++) slope[i] += times * of.slope[i];
  }
  friend INLINE Dual operator+(Dual a, const Dual& b) {
    a.value += b.value;
    for (int i = 0; i < N; i++) a.slope[i] += b.slope[i];
    return a;
  }
  friend INLINE Dual operator-(Dual a, const Dual& b) {
    a.value -= b.value;
    for (int i = 0; i < N; i++) a.slope[i] -= b.slope[i];
    return a;
  }
  friend INLINE Dual operator*(const Dual& a, const Dual& b) {
    Dual result = a.mapped(a.value * b.value, b.value);
    result.add_slopes(b, a.value);
    return result;
  }
  friend INLINE Dual operator*(const Dual& a, float b) { return a.mapped(a.value * b, all(b)); }
  friend INLINE Dual operator+(Dual a, float b) {
    a.value += b;
    return a;
  }
  friend INLINE Dual inverse(const Dual& a) {
    Vector f = 1 / a.value;
    return a.mapped(f, -f * f);
  }
};
