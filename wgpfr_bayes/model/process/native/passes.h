// Whole passes along the rows, for one vector of lanes. solver.py has the arrays' shapes.
#pragma once

#include <memory>

#include "steps.h"

constexpr Index TAPE_BYTES = 16 << 20;  // a longer tape is recorded piece by piece

// The filter on all the `functions`, and then on a share of the `columns`.
template <int N>
struct Filter {
  Symmetric<N> explained;
  std::vector<Vector<N>> means;
};

template <int N>
class Pass {
 public:
  Pass(const Inputs& in, Array functions, const double* columns, Share share)
      : kernel_(in, share.first), functions_(functions, share.first), columns_(columns),
        share_(share), rows_(in.present.lines), length_(kernel_.length()),
        size_(functions.lines / rows_), count_(size_ + share.count()) {}

  // F'K^-1 F, F'K^-1 C, the diagonal of C'K^-1 C and log det K. Each sums e e' / v over the rows.
  void products(double* gram, double* scores, double* squares, double* log_det) {
    Filter<N> filter = started();
    std::vector<Vec> sums(size_ * count_ + count_), errors(BATCH * count_);
    Vec* diagonal = sums.data() + size_ * count_;
    LogSum logs;
    for (Index r = 0; r < length_; r += BATCH) {
      Vec weights[BATCH] = {};
      for (int b = 0; b < BATCH && r + b < length_; b++) {
        Forecast<N> found = step(r + b, ZERO + 1, filter, &errors[b * count_]);
        logs.add(found.variance);
        weights[b] = found.weight;
      }
      for (Index k = 0; k < count_; k++) {
        Vec weighted[BATCH];
        EACH(b, BATCH) weighted[b] = weights[b] * errors[b * count_ + k];
        Vec* line = k < size_ ? &sums[k * count_] : diagonal;
        for (Index j = k; j < (k < size_ ? count_ : k + 1); j++) {
          Vec sum = line[j];
          EACH(b, BATCH) sum += weighted[b] * errors[b * count_ + j];
          line[j] = sum;
        }
      }
    }
    for (Index k = 0; k < size_; k++) {
      for (Index j = 0; j < size_; j++)
        share_.write_once(gram, k * size_ + j, sums[std::min(k, j) * count_ + std::max(k, j)]);
      for (Index j = size_; j < count_; j++) share_.write(scores, k, j - size_, sums[k * count_ + j]);
    }
    for (Index j = size_; j < count_; j++) share_.write(squares, 0, j - size_, diagonal[j]);
    share_.write_once(log_det, 0, logs.total());
  }

  // From the derivatives by those four to the derivatives by what they were made of.
  void pull_back(const double* gram, const double* scores, const double* squares,
                 const double* log_det, Array parameters, Array noise, Array functions,
                 double* columns) {
    std::vector<Vec> form = quadratic_form(gram, scores, squares);
    Vec by_log = share_.read_once(log_det, 0);
    Repeated by_noise(noise, share_.first), by_functions(functions, share_.first);

    Index bytes = sizeof(Record) + count_ * (sizeof(Vector<N>) + sizeof(Vec));
    Index piece = std::min(std::max(TAPE_BYTES / bytes, Index(std::sqrt(length_))), length_);
    std::unique_ptr<Record[]> tape(new Record[piece]);
    std::unique_ptr<Vector<N>[]> means(new Vector<N>[piece * count_]);
    std::unique_ptr<Vec[]> errors(new Vec[piece * count_]);
    std::vector<Filter<N>> starts = {started()};
    for (Index end = piece; end < length_; end += piece) {
      starts.push_back(starts.back());
      for (Index r = end - piece; r < end; r++) step(r, ZERO + 1, starts.back(), errors.get());
    }

    Adjoint<N> adjoint(kernel_);
    std::vector<Vector<N>> by_means(count_);
    std::vector<Vec> pulls(count_);
    for (Index p = starts.size() - 1; p >= 0; p--) {
      Index begin = p * piece;
      Index rows = std::min(piece, length_ - begin);
      for (Index t = 0; t < rows; t++)
        step(begin + t, ZERO + 1, starts[p], &errors[t * count_], &tape[t], &means[t * count_]);
      for (Index t = rows - 1; t >= 0; t--) {
        const auto& [row, explained, found] = tape[t];
        const Vec* error = &errors[t * count_];
        apply(form, error, pulls.data());
        Vec by_variance = by_log;
        for (Index c = 0; c < count_; c++) {
          Vec pull = found.weight * pulls[c];
          Vec by_value = adjoint.column(row, found, means[t * count_ + c], error[c], pull, by_means[c]);
          by_variance -= 0.5 * pull * error[c];
          if (c < size_) by_functions.add((begin + t) * size_ + c, by_value);
          else share_.write(columns, begin + t, c - size_, by_value);
        }
        by_noise.add(begin + t, adjoint.finish(row, found, explained, found.weight * by_variance));
        kernel_.pull_back(begin + t, adjoint.by_loading.at, adjoint.by_step.at);
      }
    }
    kernel_.add_gradient(Repeated(parameters, share_.first), adjoint.by_start());
  }

  // Each row's errors and their variance, given the earlier rows that are observed.
  std::vector<Forecast<N>> innovations(Array observed, double* errors, double* variances) {
    Filter<N> filter = started();
    Repeated seen(observed, share_.first);
    std::vector<Forecast<N>> forecasts(rows_);
    std::vector<Vec> own(count_);
    for (Index r = 0; r < rows_; r++) {
      forecasts[r] = step(r, seen[r], filter, own.data());
      for (Index c = 0; c < count_; c++) share_.write(errors, r, c, own[c]);
      share_.write_once(variances, r, forecasts[r].variance);
    }
    return forecasts;
  }

  // Each row's means and variance given all rows that are observed; and their e'e / v.
  void condition(Array observed, double* means, double* variances, double* squares) {
    std::vector<Forecast<N>> forecasts = innovations(observed, means, variances);
    Symmetric<N> information = {};
    std::vector<Vector<N>> scores(count_);
    std::vector<Vec> sums(count_);
    for (Index r = rows_ - 1; r >= 0; r--) {
      const Forecast<N>& found = forecasts[r];
      const Row<N>& row = kernel_.row(r);
      for (Index c = 0; c < count_; c++) {
        Vec error = share_.read(means, r, c);
        sums[c] += found.weight * error * error;
        share_.write(means, r, c, value(r, c) - error + smooth(row, found, error, scores[c]));
      }
      share_.write_once(variances, r, found.variance - smooth(row, found, information));
    }
    for (Index c = 0; c < count_; c++) share_.write(squares, 0, c, sums[c]);
  }

 private:
  struct Record {
    Row<N> row;
    Symmetric<N> explained;
    Forecast<N> found;
  };

  Filter<N> started() const { return {at_start(kernel_), std::vector<Vector<N>>(count_)}; }

  INLINE Vec value(Index r, Index c) const {
    return c < size_ ? functions_[r * size_ + c] : share_.read(columns_, r, c - size_);
  }

  // One row of the filter. It may leave the moved state in `kept` and `means`.
  INLINE Forecast<N> step(Index r, Vec observed, Filter<N>& filter, Vec* errors,
                          Record* kept = nullptr, Vector<N>* means = nullptr) {
    const Row<N>& row = kernel_.row(r);
    Symmetric<N> explained = moved<false>(row, filter.explained);
    if (kept) copy(row, kept->row);
    if (kept) copy(explained, kept->explained);
    const Forecast<N> found = update(row, observed, explained);
    if (kept) copy(found, kept->found);
    copy(explained, filter.explained);
    for (Index c = 0; c < count_; c++) {
      Vector<N> mean = moved<false>(row, filter.means[c]);
      if (means) means[c] = mean;
      errors[c] = update(row, found, value(r, c), mean);
      filter.means[c] = mean;
    }
    return found;
  }

  // Q in the result's part e'Q e / 2v: its lines for the functions, and then its diagonal.
  std::vector<Vec> quadratic_form(const double* gram, const double* scores,
                                  const double* squares) const {
    std::vector<Vec> form(size_ * count_ + count_);
    for (Index k = 0; k < size_; k++) {
      for (Index j = 0; j < size_; j++)
        form[k * count_ + j] =
            share_.read_once(gram, k * size_ + j) + share_.read_once(gram, j * size_ + k);
      for (Index j = size_; j < count_; j++) form[k * count_ + j] = share_.read(scores, k, j - size_);
    }
    for (Index j = size_; j < count_; j++) form[size_ * count_ + j] = 2 * share_.read(squares, 0, j - size_);
    return form;
  }

  // Q e.
  void apply(const std::vector<Vec>& form, const Vec* errors, Vec* pulls) const {
    for (Index j = 0; j < count_; j++) pulls[j] = form[size_ * count_ + j] * errors[j];
    for (Index k = 0; k < size_; k++) {
      const Vec* line = &form[k * count_];
      for (Index j = 0; j < count_; j++) pulls[j] += line[j] * errors[k];
    }
    for (Index j = size_; j < count_; j++)
      for (Index k = 0; k < size_; k++) pulls[k] += form[k * count_ + j] * errors[j];
  }

  Kernel<N> kernel_;
  Repeated functions_;
  const double* columns_;
  Share share_;
  Index rows_, length_;
  Index size_, count_;  // of the functions; of those and this share of the columns
};
