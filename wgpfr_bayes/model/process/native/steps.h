// One row of the Kalman filter, of its adjoint and of the smoother, for a state of N numbers.
//
// The state is the explained covariance D = I - P, and a mean m for each column. A row with the
// transition A, the loadings h, the noise n and the values y takes these steps:
//
//     D = A D A',  m = A m                                 move
//     u = h - D h,  v = h'u + n,  e = y - h'm              spread, variance, error
//     D += u u' / v,  m += u e / v                         update
#pragma once

#include "rows.h"

template <int N>
struct Vector {
  Vec at[N];
  Vec& operator[](int i) { return at[i]; }
  const Vec& operator[](int i) const { return at[i]; }
};

template <int N>
struct Symmetric {
  Vec lower[N * (N + 1) / 2];
  static INLINE int place(int i, int j) { return i < j ? j * (j + 1) / 2 + i : i * (i + 1) / 2 + j; }
  INLINE Vec& operator()(int i, int j) { return lower[place(i, j)]; }
  INLINE const Vec& operator()(int i, int j) const { return lower[place(i, j)]; }

  INLINE Vector<N> line(int i) const {
    Vector<N> x;
    EACH(j, N) x[j] = (*this)(i, j);
    return x;
  }
};

// A vector at a time. The compiler's own copy of a large struct is slow to start.
template <class Vecs>
INLINE void copy(const Vecs& from, Vecs& to) {
#pragma GCC unroll 64
  for (size_t k = 0; k < sizeof from / sizeof(Vec); k++) ((Vec*)&to)[k] = ((const Vec*)&from)[k];
}

template <int N>
INLINE Vec dot(const Vec* a, const Vector<N>& b) {
  Vec sum = a[0] * b[0];
  EACH(i, N - 1) sum += a[i + 1] * b[i + 1];
  return sum;
}

template <int N>
INLINE Vector<N> times(const Symmetric<N>& matrix, const Vec* x) {
  Vector<N> y;
  EACH(i, N) y[i] = dot(x, matrix.line(i));
  return y;
}

// A x, or going `BACK` A'x.
template <bool BACK, int N>
INLINE Vector<N> moved(const Row<N>& row, const Vector<N>& x) {
  Vector<N> y;
  EACH(i, N) {
    y[i] = row.a[0][i] * x[i];
    EACH(b, 2) {
      int j = BACK ? i + b + 1 : i - b - 1;
      if (0 <= j && j < N) y[i] += row.a[b + 1][BACK ? j : i] * x[j];
    }
  }
  return y;
}

// A S A', or going `BACK` A'S A.
template <bool BACK, int N>
INLINE Symmetric<N> moved(const Row<N>& row, const Symmetric<N>& matrix) {
  Vector<N> half[N];
  EACH(i, N) half[i] = moved<BACK>(row, matrix.line(i));
  Symmetric<N> result;
  EACH(j, N) {
    Vector<N> column;
    EACH(i, N) column[i] = half[i][j];
    column = moved<BACK>(row, column);
    EACH(i, j + 1) result(i, j) = column[i];
  }
  return result;
}

// D at time 0, after any sighting there.
template <int N>
INLINE Symmetric<N> at_start(const Kernel<N>& kernel) {
  Symmetric<N> explained;
  Vec weight = 1 / (1 + kernel.start * kernel.start);
  EACH(i, N) EACH(j, i + 1) explained(i, j) = weight * kernel.pinned[i] * kernel.pinned[j];
  return explained;
}

// What the earlier rows say of a row: u, v, and 1 / v if it is observed.
template <int N>
struct Forecast {
  Vector<N> spread;
  Vec variance;
  Vec weight;
};

// From the moved D, which it updates.
template <int N>
INLINE Forecast<N> update(const Row<N>& row, Vec observed, Symmetric<N>& explained) {
  Forecast<N> found;
  Vector<N> known = times(explained, row.h);
  EACH(i, N) found.spread[i] = row.h[i] - known[i];
  found.variance = dot(row.h, found.spread) + row.noise;
  found.weight = observed / (observed > 0 ? found.variance : ZERO + 1);
  EACH(i, N) EACH(j, i + 1) explained(i, j) += found.weight * found.spread[i] * found.spread[j];
  return found;
}

// From a column's moved m, which it updates, to its error.
template <int N>
INLINE Vec update(const Row<N>& row, const Forecast<N>& found, Vec value, Vector<N>& mean) {
  Vec error = value - dot(row.h, mean);
  EACH(i, N) mean[i] += found.weight * error * found.spread[i];
  return error;
}

// The derivatives of some result by the state, carried from the last row to the first.
//
// With S and r for those by the updated D and m, and sums over the columns where e occurs:
//
//     de += u'r / v,  dv -= u'(S u + r e) / v^2,  du = (2 S u + r e) / v + dv h
//     dh = dv u + du - D du - de m,  S -= (du h' + h du') / 2,  r -= de h.
//
// The generator F commutes with A, so a longer step adds F D + D F' and F m to the moved state.
template <int N>
class Adjoint {
 public:
  Symmetric<N> by_explained = {};
  Vector<N> by_loading;  // by the logarithms of this row's loadings and steps
  Vector<N> by_step;

  explicit Adjoint(const Kernel<N>& kernel) : kernel_(kernel) {}

  // First every column of a row, with its moved mean. It gives the whole of de.
  INLINE Vec column(const Row<N>& row, const Forecast<N>& found, const Vector<N>& mean, Vec error,
             Vec by_error, Vector<N>& by_mean) {
    by_error += found.weight * dot(found.spread.at, by_mean);
    Vector<N> rate = generated(mean);
    EACH(i, N) {
      sums_.pull[i] += by_mean[i] * error;
      sums_.by_h[i] -= by_error * mean[i];
      by_mean[i] -= by_error * row.h[i];
      sums_.by_step[i] += by_mean[i] * rate[i];
    }
    by_mean = moved<true>(row, by_mean);
    return by_error;
  }

  // Then the row's moved D. It gives the whole of dv.
  INLINE Vec finish(const Row<N>& row, const Forecast<N>& found, const Symmetric<N>& explained,
             Vec by_variance) {
    Vector<N> pulled = times(by_explained, found.spread.at);
    Vec through_gain = dot(found.spread.at, pulled) + dot(found.spread.at, sums_.pull);
    by_variance -= found.weight * found.weight * through_gain;
    Vector<N> by_spread;
    EACH(i, N) by_spread[i] = found.weight * (2 * pulled[i] + sums_.pull[i]) + by_variance * row.h[i];
    Vector<N> known = times(explained, by_spread.at);
    EACH(i, N) {
      Vec by_h = sums_.by_h[i] + by_variance * found.spread[i] + by_spread[i] - known[i];
      by_loading[i] = by_h * row.h[i];
      EACH(j, i + 1) by_explained(i, j) -= 0.5 * (by_spread[i] * row.h[j] + row.h[i] * by_spread[j]);
    }
    EACH(j, N) {
      Vector<N> rate = generated(explained.line(j));
      EACH(i, N) sums_.by_step[i] += 2 * by_explained(i, j) * rate[i];
    }
    EACH(i, N) by_step[i] = sums_.by_step[i] * row.step[i];
    copy(moved<true>(row, by_explained), by_explained);
    EACH(i, N) sums_.pull[i] = sums_.by_h[i] = sums_.by_step[i] = ZERO;
    return by_variance;
  }

  // After the first row.
  Vec by_start() const {
    Vec total = 1 + kernel_.start * kernel_.start;
    Vec by_weight = dot(kernel_.pinned, times(by_explained, kernel_.pinned));
    return -2 * kernel_.start / (total * total) * by_weight;
  }

 private:
  // F x.
  INLINE Vector<N> generated(const Vector<N>& x) const {
    Vector<N> y;
    EACH(i, N) y[i] = ZERO;
    EACH(i, N) EACH(b, 3) if (b <= i) y[i] += kernel_.generator[b][i] * x[i - b];
    return y;
  }

  const Kernel<N>& kernel_;
  struct {
    Vector<N> pull, by_h, by_step;
  } sums_ = {};
};

// The Bryson-Frazier smoother. The later rows have the information J, and each column a score s.
//
//     mean = the filter's forecast + u's,  variance = v - u'J u.

// It gives u'J u, and moves J back past the row.
template <int N>
INLINE Vec smooth(const Row<N>& row, const Forecast<N>& found, Symmetric<N>& information) {
  Vector<N> pulled = times(information, found.spread.at);
  Vec shrink = dot(found.spread.at, pulled);
  Vec own = found.weight * (1 + found.weight * shrink);
  EACH(i, N) EACH(j, i + 1) {
    Vec across = row.h[i] * pulled[j] + pulled[i] * row.h[j];
    information(i, j) += own * row.h[i] * row.h[j] - found.weight * across;
  }
  information = moved<true>(row, information);
  return shrink;
}

// It gives u's, and moves s back past the row.
template <int N>
INLINE Vec smooth(const Row<N>& row, const Forecast<N>& found, Vec error, Vector<N>& score) {
  Vec shift = dot(found.spread.at, score);
  EACH(i, N) score[i] += row.h[i] * found.weight * (error - shift);
  score = moved<true>(row, score);
  return shift;
}
