// A vector of lanes, and how it is read from and written to arrays whose last axis is the lanes'.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>

#if defined(__AVX512F__)
constexpr int WIDTH = 8;
#elif defined(__AVX2__)
constexpr int WIDTH = 4;
#else
constexpr int WIDTH = 2;
#endif

#define INLINE inline __attribute__((always_inline))
#define EACH(i, count) _Pragma("GCC unroll 12") for (int i = 0; i < (count); i++)

using Index = int64_t;
typedef double Vec __attribute__((vector_size(8 * WIDTH)));
typedef int64_t Bits __attribute__((vector_size(8 * WIDTH)));

constexpr Vec ZERO = {};
constexpr double LOG_TWO = 0.6931471805599453;

inline Vec at_least(Vec x, double least) { return x < least ? ZERO + least : x; }
inline Vec at_most(Vec x, double most) { return x > most ? ZERO + most : x; }

// exp x = 2^k exp r, where x = k log 2 + r and r is small enough for 14 terms of the series.
template <int COUNT>
void exponentiate(Vec (&values)[COUNT]) {
  constexpr double ROUNDER = 0x1.8p52;  // adding it leaves a whole number in the last bits
  Vec powers[COUNT], rests[COUNT], sums[COUNT];
  EACH(b, COUNT) {
    Vec x = at_most(at_least(values[b], -700), 700);
    Vec rounded = x * (1 / LOG_TWO) + ROUNDER;
    Vec k = rounded - ROUNDER;
    powers[b] = (Vec)((((Bits)rounded + 1023) & 0x7ff) << 52);
    rests[b] = x - k * 0x1.62e42fee00000p-1 - k * 0x1.a39ef35793c76p-33;
    sums[b] = ZERO + 1 / 6227020800.0;
  }
  double term = 1 / 6227020800.0;
#pragma GCC unroll 13
  for (int n = 13; n > 0; n--) {
    term *= n;
    EACH(b, COUNT) sums[b] = sums[b] * rests[b] + term;
  }
  EACH(b, COUNT) values[b] = sums[b] * powers[b];
}

// A sum of logarithms, kept as a product whose powers of two are counted apart.
struct LogSum {
  Vec product = ZERO + 1;
  Vec invalid = ZERO;
  Bits twos = {};

  void add(Vec x) {
    Bits bits = (Bits)(product * x);
    twos += (bits >> 52) - 1023;
    product = (Vec)((bits & 0x000fffffffffffff) | 0x3ff0000000000000);
    invalid += x > 0 ? 0 * x : ZERO + NAN;
  }

  Vec total() const {
    Vec sum = invalid;
    for (int s = 0; s < WIDTH; s++) sum[s] += std::log(product[s]) + twos[s] * LOG_TWO;
    return sum;
  }
};

// The first `count` slots, with zeros in the others.
INLINE Vec load(const double* array, Index offset, Index count) {
  Vec x = ZERO;
  if (count >= WIDTH) std::memcpy(&x, array + offset, sizeof x);
  else for (int s = 0; s < count; s++) x[s] = array[offset + s];
  return x;
}

INLINE void store(double* array, Index offset, Index count, Vec x) {
  if (count >= WIDTH) std::memcpy(array + offset, &x, sizeof x);
  else for (int s = 0; s < count; s++) array[offset + s] = x[s];
}

// An array (lines, lanes). With fewer lanes than the slots count to, they repeat.
struct Array {
  double* data;
  Index lines;
  Index lanes;
};

// The slots from `first` on of such an array.
class Repeated {
 public:
  Repeated(Array array, Index first) : array_(array) {
    for (int s = 0; s < WIDTH; s++) places_[s] = (first + s) % array.lanes;
    together_ = places_[0] + WIDTH <= array.lanes;
  }

  INLINE Vec operator[](Index line) const {
    const double* start = array_.data + line * array_.lanes;
    if (together_) return load(start, places_[0], WIDTH);
    if (array_.lanes == 1) return ZERO + *start;
    Vec x;
#pragma GCC unroll 8
    for (int s = 0; s < WIDTH; s++) x[s] = start[places_[s]];
    return x;
  }

  // So many lines, `stride` apart. The array's last one stands for any beyond it.
  template <int COUNT>
  INLINE void read(Index line, Index stride, Vec (&lines)[COUNT]) const {
    if (together_ && line + COUNT * stride <= array_.lines) {
      const double* start = array_.data + line * array_.lanes + places_[0];
      EACH(b, COUNT) lines[b] = load(start, b * stride * array_.lanes, WIDTH);
    } else {
      for (int b = 0; b < COUNT; b++) lines[b] = (*this)[std::min(line + b * stride, array_.lines - 1)];
    }
  }

  INLINE void add(Index line, Vec x) const {
    double* start = array_.data + line * array_.lanes;
    if (together_) store(start, places_[0], WIDTH, (*this)[line] + x);
    else for (int s = 0; s < WIDTH; s++) start[places_[s]] += x[s];
  }

 private:
  Array array_;
  Index places_[WIDTH];
  bool together_;
};

// One vector's share of the columns of an array (lines, columns, lanes).
//
// To fill the vectors, a lane may be copied into several slots. With c copies, copy r takes the
// columns r, r + c, r + 2c, ... So the slots of a vector lie side by side in memory.
struct Share {
  Index first;
  Index lanes;
  Index copies;
  Index columns;

  Index count() const { return (columns + copies - 1) / copies; }

  INLINE Vec read(const double* array, Index line, Index column) const {
    return load(array, line * columns * lanes + offset(column), filled(column));
  }

  void write(double* array, Index line, Index column, Vec x) const {
    store(array, line * columns * lanes + offset(column), filled(column), x);
  }

  // Of an array (lines, lanes), which belongs to the first copy alone.
  Vec read_once(const double* array, Index line) const {
    return load(array, line * lanes + first, lanes - first);
  }

  void write_once(double* array, Index line, Vec x) const {
    store(array, line * lanes + first, lanes - first, x);
  }

 private:
  Index offset(Index column) const { return column * copies * lanes + first; }
  Index filled(Index column) const {
    return std::min(copies * lanes - first, columns * lanes - offset(column));
  }
};
