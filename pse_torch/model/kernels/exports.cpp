// One line for each distribution that has kernels. Its class names them in `kernel`.
#include "marginal.h"
#include "outlook.h"

#define EXPORT(NAME, SHAPE) \
  extern "C" void integrate_##NAME(const Job* job) { job->sums ? run<SHAPE, 3>(*job) : run<SHAPE, 0>(*job); } \
  extern "C" void look_ahead_##NAME(const Ahead* job) { look<SHAPE>(*job); }

EXPORT(erlang1, 1)
EXPORT(erlang2, 2)
