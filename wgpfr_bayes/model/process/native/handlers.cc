// The passes as functions that XLA can call. This file is built once for each width of vector.
#include "passes.h"
#include "xla/ffi/api/ffi.h"

#pragma GCC visibility push(default)

namespace {

namespace ffi = xla::ffi;
using In = ffi::Buffer<ffi::F64>;
using Out = ffi::ResultBuffer<ffi::F64>;
using Recipe = ffi::Buffer<ffi::S32>;

Array array(In buffer) {
  Index lanes = buffer.dimensions().back();
  return {buffer.typed_data(), Index(buffer.element_count()) / lanes, lanes};
}

Array zeroed(Out buffer) {
  std::fill_n(buffer->typed_data(), buffer->element_count(), 0.0);
  return array(*buffer);
}

// The number of copies of each lane that makes the least work, in units of one column's.
Index copies_for(Index lanes, Index functions, Index columns) {
  const Index shared = 8 + functions, most_columns = 32 + 4 * functions;
  const Index fewest = std::max(Index(1), (columns + most_columns - 1) / most_columns);
  auto work = [&](Index copies) {
    return (copies * lanes + WIDTH - 1) / WIDTH * (shared + (columns + copies - 1) / copies);
  };
  Index best = fewest;
  for (Index copies = fewest; copies <= std::min(fewest + WIDTH, columns); copies++)
    if (work(copies) < work(best)) best = copies;
  return best;
}

// Run `job` on the pass of each vector of lanes, with the first of these sizes that has room.
template <int N, int... LARGER, class Job>
ffi::Error with_states(const Inputs& in, Array functions, In columns, Job job) {
  if (in.states() > N) {
    if constexpr (sizeof...(LARGER)) return with_states<LARGER...>(in, functions, columns, job);
    return ffi::Error::InvalidArgument("The kernel has too many states.");
  }
  Index count = columns.dimensions()[1];
  Index lanes = columns.dimensions()[2];
  Index copies = copies_for(lanes, functions.lines / in.present.lines, count);
  for (Index first = 0; first < copies * lanes; first += WIDTH) {
    Pass<N> pass(in, functions, columns.typed_data(), {first, lanes, copies, count});
    job(pass);
  }
  return ffi::Error::Success();
}

template <class Job>
ffi::Error run(Recipe recipe, In parameters, In features, In present, In noise, Array functions,
               In columns, Job job) try {
  auto lines = reinterpret_cast<const Line*>(recipe.typed_data());
  Inputs in = {lines, array(parameters), array(features), array(present), array(noise)};
  return with_states<2, 3, 4, 5, 6, 7, 9>(in, functions, columns, job);
} catch (const std::bad_alloc&) {
  return ffi::Error(ffi::ErrorCode::kResourceExhausted, "The filter ran out of memory.");
}

#define INPUTS Recipe recipe, In parameters, In features, In present, In noise
#define RUN(...) run(recipe, parameters, features, present, noise, __VA_ARGS__)
constexpr Array NO_FUNCTIONS = {nullptr, 0, 1};

ffi::Error products(INPUTS, In functions, In columns, Out gram, Out scores, Out squares,
                    Out log_det) {
  return RUN(array(functions), columns, [&](auto& pass) {
    pass.products(gram->typed_data(), scores->typed_data(), squares->typed_data(),
                  log_det->typed_data());
  });
}

ffi::Error pull_back(INPUTS, In functions, In columns, In gram, In scores, In squares, In log_det,
                     Out by_parameters, Out by_noise, Out by_functions, Out by_columns) {
  Array totals[] = {zeroed(by_parameters), zeroed(by_noise), zeroed(by_functions), zeroed(by_columns)};
  return RUN(array(functions), columns, [&](auto& pass) {
    pass.pull_back(gram.typed_data(), scores.typed_data(), squares.typed_data(),
                   log_det.typed_data(), totals[0], totals[1], totals[2], totals[3].data);
  });
}

ffi::Error innovations(INPUTS, In observed, In columns, Out errors, Out variances) {
  return RUN(NO_FUNCTIONS, columns, [&](auto& pass) {
    pass.innovations(array(observed), errors->typed_data(), variances->typed_data());
  });
}

ffi::Error condition(INPUTS, In observed, In columns, Out means, Out variances, Out squares) {
  return RUN(NO_FUNCTIONS, columns, [&](auto& pass) {
    pass.condition(array(observed), means->typed_data(), variances->typed_data(),
                   squares->typed_data());
  });
}

auto inputs() {
  return ffi::Ffi::Bind().Arg<Recipe>().Arg<In>().Arg<In>().Arg<In>().Arg<In>().Arg<In>().Arg<In>();
}

}  // namespace

XLA_FFI_DEFINE_HANDLER_SYMBOL(wgpfr_products, products,
                              inputs().Ret<In>().Ret<In>().Ret<In>().Ret<In>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(
    wgpfr_pull_back, pull_back,
    inputs().Arg<In>().Arg<In>().Arg<In>().Arg<In>().Ret<In>().Ret<In>().Ret<In>().Ret<In>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(wgpfr_innovations, innovations, inputs().Ret<In>().Ret<In>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(wgpfr_condition, condition, inputs().Ret<In>().Ret<In>().Ret<In>());

// The most lanes in a vector of this processor.
extern "C" int wgpfr_widest() {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return 8;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 4;
#endif
  return 2;
}

#pragma GCC visibility pop
