// From a kernel's hyperparameters and features to the rows of its state-space form, and back.
// state_space.py has the same in JAX, with the equations.
#pragma once

#include <vector>

#include "lanes.h"

constexpr int BATCH = 8;  // rows that are worked on together, so that none waits for another

// What a hyperparameter does to its product. The recipe has a line for each, in their order.
enum Role : int32_t { AMPLITUDE, LENGTH, START, SLOPE, FACTOR };

struct Line {
  Role role;
  int32_t detail;  // an amplitude opens a product of so many states; SLOPE and FACTOR read a feature
};

struct Inputs {
  const Line* recipe;
  Array parameters;  // (recipe, lanes)
  Array features;    // (rows * features, lanes), of which the first is the time
  Array present;     // (rows, lanes)
  Array noise;       // (rows, lanes)

  int states() const {
    int total = 0;
    for (Index k = 0; k < parameters.lines; k++)
      if (recipe[k].role == AMPLITUDE) total += recipe[k].detail;
    return total;
  }
};

template <int N>
struct Row {
  Vec a[3][N];  // a[b][i] is the entry (i, i - b) of the transition from the row before
  Vec step[N];
  Vec h[N];
  Vec noise;
};

constexpr double LOADINGS[4][3] = {
    {},
    {1},
    {0.7071067811865476, -0.7071067811865476},
    {0.4082482904638631, -0.8164965809277261, 0.4082482904638631},
};

// The kernel in one vector of lanes.
template <int N>
class Kernel {
 public:
  double generator[3][N] = {};  // the bands of F
  Vec pinned[N] = {};           // the loadings of the sighting at the start, if there is one
  Vec start = ZERO;             // its noise's standard deviation

  Kernel(const Inputs& in, Index first)
      : in_(in), features_(in.features, first), present_(in.present, first),
        noise_(in.noise, first), width_(in.features.lines / in.present.lines) {
    Repeated parameters(in.parameters, first);
    values_.reserve(in.parameters.lines);
    products_.reserve(N);
    for (int k = 0; k < in.parameters.lines; k++) {
      values_.push_back(parameters[k]);
      Line line = in.recipe[k];
      if (line.role == AMPLITUDE) {
        products_.push_back({ZERO, states_, line.detail, k});
        states_ += line.detail;
      }
      Product& product = products_.back();
      product.end = k + 1;
      product.sloped |= line.role == SLOPE;
      if (line.role == LENGTH) set_length(product, values_[k]);
      if (line.role == START) set_start(product, values_[k]);
    }
    gradient_.assign(values_.size(), ZERO);
  }

  // The number of rows up to the last that is present in some lane.
  Index length() const {
    for (Index r = in_.present.lines; r > 0; r--)
      for (int s = 0; s < WIDTH; s++)
        if (present_[r - 1][s] > 0) return r;
    return 0;
  }

  INLINE const Row<N>& row(Index r) {
    if (r / BATCH != batch_) read(r / BATCH);
    return rows_[r % BATCH];
  }

  // Take in a row's derivatives by the logarithms of each state's loading and step. The rows come
  // from the last to the first.
  INLINE void pull_back(Index r, const Vec* by_loading, const Vec* by_step) {
    EACH(i, N) by_loading_[i][r % BATCH] = by_loading[i];
    EACH(i, N) by_step_[i] += by_step[i];
    if (r % BATCH == 0) pull_back_batch(r);
  }

  // Add all that was taken in to the hyperparameters' gradient.
  void add_gradient(const Repeated& total, Vec by_start) const {
    for (const Product& product : products_) {
      for (int k = product.begin; k < product.end; k++) {
        Role role = in_.recipe[k].role;
        if (role == START) total.add(k, by_start);
        if (role == SLOPE) total.add(k, gradient_[k]);
        if (role == AMPLITUDE) total.add(k, gradient_[k] / at_least(values_[k], 1e-300));
        for (int i = 0; role == LENGTH && i < product.size; i++)
          total.add(k, -by_step_[product.first + i] / values_[k]);
      }
    }
  }

 private:
  struct Product {
    Vec rate;
    int first, size;     // its states
    int begin, end = 0;  // its lines of the recipe
    bool moves = false, sloped = false, pinned = false;
  };

  void read(Index batch) {
    batch_ = batch;
    Index r = batch * BATCH;
    Vec present[BATCH], times[BATCH], values[BATCH];
    present_.read(r, 1, present);
    features_.read(r * width_, width_, times);
    noise_.read(r, 1, values);
    EACH(b, BATCH) rows_[b].noise = values[b];
    for (const Product& product : products_) {
      Vec weights[BATCH], exponents[BATCH], steps[BATCH], decays[BATCH];
      EACH(b, BATCH) weights[b] = present[b] * values_[product.begin];
      EACH(b, BATCH) exponents[b] = ZERO;
      for (int k = product.begin + 1; k < product.end; k++) {
        Line line = in_.recipe[k];
        if (line.role >= SLOPE) features_.read(r * width_ + line.detail, width_, values);
        if (line.role == SLOPE) EACH(b, BATCH) exponents[b] += values_[k] * values[b];
        if (line.role == FACTOR) EACH(b, BATCH) weights[b] *= values[b];
      }
      if (product.sloped) exponentiate(exponents);
      if (product.sloped) EACH(b, BATCH) weights[b] *= exponents[b];

      if (product.moves) {
        EACH(b, BATCH) {
          Vec before = b ? times[b - 1] : r ? features_[(r - 1) * width_] : ZERO;
          Vec gap = times[b] - (product.pinned ? at_least(before, 0) : before);
          steps[b] = at_most(at_least(gap, 0) * product.rate, 700);
          decays[b] = -steps[b];
        }
        exponentiate(decays);
      } else {
        EACH(b, BATCH) steps[b] = ZERO;
        EACH(b, BATCH) decays[b] = ZERO + 1;
      }
      for (int j = 0, i = product.first; j < product.size; j++, i++) {
        EACH(b, BATCH) rows_[b].h[i] = LOADINGS[product.size][j] * weights[b];
        EACH(b, BATCH) rows_[b].step[i] = steps[b];
        EACH(b, BATCH) rows_[b].a[0][i] = decays[b];
        if (j > 0) EACH(b, BATCH) rows_[b].a[1][i] = -2 * steps[b] * decays[b];
        if (j > 1) EACH(b, BATCH) rows_[b].a[2][i] = 2 * steps[b] * (steps[b] - 1) * decays[b];
      }
    }
  }

  void pull_back_batch(Index r) {
    for (const Product& product : products_) {
      Vec by_weight[BATCH], values[BATCH];
      EACH(b, BATCH) by_weight[b] = by_loading_[product.first][b];
      for (int i = 1; i < product.size; i++)
        EACH(b, BATCH) by_weight[b] += by_loading_[product.first + i][b];
      gradient_[product.begin] += total(by_weight);
      for (int k = product.begin + 1; k < product.end; k++) {
        if (in_.recipe[k].role != SLOPE) continue;
        features_.read(r * width_ + in_.recipe[k].detail, width_, values);
        EACH(b, BATCH) values[b] *= by_weight[b];
        gradient_[k] += total(values);
      }
    }
  }

  static INLINE Vec total(const Vec (&values)[BATCH]) {
    Vec sum = ZERO;
    EACH(b, BATCH) sum += values[b];
    return sum;
  }

  void set_length(Product& product, Vec length) {
    product.moves = true;
    product.rate = std::sqrt(2.0 * product.size - 1) / length;
    for (int i = 0; i < product.size; i++)
      for (int b = 0; b <= i; b++) generator[b][product.first + i] = b ? -2 : -1;
  }

  void set_start(Product& product, Vec value) {
    product.pinned = true;
    start = value;
    for (int i = 0; i < product.size; i++) pinned[product.first + i] += LOADINGS[product.size][i];
  }

  const Inputs& in_;
  Repeated features_, present_, noise_;
  Index width_;
  int states_ = 0;
  std::vector<Product> products_;
  std::vector<Vec> values_, gradient_;
  Index batch_ = -1;
  Row<N> rows_[BATCH] = {};
  Vec by_loading_[N][BATCH] = {};
  Vec by_step_[N] = {};
};
