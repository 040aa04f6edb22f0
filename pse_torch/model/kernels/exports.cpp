// Built for one gap distribution at a time, with its shape as GAP_SHAPE. Its class lists these.
#include "marginal.h"

extern "C" void integrate(const Job* job) { job->sums ? run<GAP_SHAPE, 3>(*job) : run<GAP_SHAPE, 0>(*job); }

#if GAP_SHAPE <= 2
#include "outlook.h"

extern "C" void look_ahead(const Ahead* job) { look<GAP_SHAPE>(*job); }
#endif
