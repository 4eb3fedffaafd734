// From a kernel's hyperparameters and features to the rows of its state-space form, and back.
// state_space.py has the same in JAX, with the equations.
#pragma once

#include <vector>

#include "lanes.h"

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
    int states = 0;
    for (int k = 0; k < in.parameters.lines; k++) {
      values_.push_back(parameters[k]);
      Line line = in.recipe[k];
      if (line.role == AMPLITUDE) {
        products_.push_back({ZERO, states, line.detail, k});
        states += line.detail;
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

  void read(Index r, Row<N>& row) const {
    Vec present = present_[r];
    Vec time = features_[r * width_];
    Vec before = r ? features_[(r - 1) * width_] : ZERO;
    row = Row<N>();
    row.noise = noise_[r];
    for (const Product& product : products_) {
      Vec weight = present * values_[product.begin];
      Vec exponent = ZERO;
      for (int k = product.begin + 1; k < product.end; k++) {
        if (in_.recipe[k].role == SLOPE) exponent += values_[k] * feature(r, k);
        if (in_.recipe[k].role == FACTOR) weight *= feature(r, k);
      }
      if (product.sloped) weight *= exponential(exponent);
      Vec gap = time - (product.pinned ? at_least(before, 0) : before);
      Vec s = at_most(at_least(gap, 0) * product.rate, 700);
      Vec decay = product.moves ? exponential(-s) : ZERO + 1;
      for (int b = 0; b < product.size; b++) {
        int i = product.first + b;
        row.h[i] = LOADINGS[product.size][b] * weight;
        row.step[i] = s;
        row.a[0][i] = decay;
        if (b > 0) row.a[1][i] = -2 * s * decay;
        if (b > 1) row.a[2][i] = 2 * s * (s - 1) * decay;
      }
    }
  }

  // Take in one row's derivatives by the logarithms of each state's loading and step.
  void pull_back(Index r, const Vec* by_loading, const Vec* by_step) {
    for (const Product& product : products_) {
      Vec by_weight = ZERO;
      Vec by_rate = ZERO;
      for (int i = product.first; i < product.first + product.size; i++) {
        by_weight += by_loading[i];
        by_rate += by_step[i];
      }
      gradient_[product.begin] += by_weight;
      for (int k = product.begin + 1; k < product.end; k++) {
        if (in_.recipe[k].role == SLOPE) gradient_[k] += by_weight * feature(r, k);
        if (in_.recipe[k].role == LENGTH) gradient_[k] -= by_rate;
      }
    }
  }

  // Add all that was taken in to the hyperparameters' gradient.
  void add_gradient(const Repeated& total, Vec by_start) const {
    for (size_t k = 0; k < values_.size(); k++) {
      Role role = in_.recipe[k].role;
      if (role == START) total.add(k, by_start);
      if (role == SLOPE) total.add(k, gradient_[k]);
      if (role == AMPLITUDE || role == LENGTH)
        total.add(k, gradient_[k] / at_least(values_[k], 1e-300));
    }
  }

 private:
  struct Product {
    Vec rate;
    int first, size;     // its states
    int begin, end = 0;  // its lines of the recipe
    bool moves = false, sloped = false, pinned = false;
  };

  Vec feature(Index r, int line) const { return features_[r * width_ + in_.recipe[line].detail]; }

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
  std::vector<Product> products_;
  std::vector<Vec> values_, gradient_;
};
