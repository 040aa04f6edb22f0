// Each user's visits ahead. It mirrors renewal.py, and `_Arrival` in ../outlook.py.
#pragma once
#include <cmath>
#include <vector>

#include "likelihood.h"

constexpr int POINTS = 8, HALVINGS = 7;

// The inversion magnifies errors, so the generating functions need double precision.
constexpr int HALF = LANES / 2;
typedef double Precise __attribute__((vector_size(8 * HALF), aligned(8)));
typedef int64_t PreciseBits __attribute__((vector_size(8 * HALF), aligned(8)));
typedef float Half __attribute__((vector_size(4 * HALF), aligned(4)));

INLINE Precise precise(const float* x) { return __builtin_convertvector(*(const Half*)x, Precise); }

// exp(-x), and 1 - exp(-x) with no cancellation near 0, for x of 0 or more.
INLINE void decays(Precise x, Precise& decay, Precise& growth) {
  x = x > 600 ? Precise{} - 600 : -x;
  Precise shifted = x * 1.4426950408889634 + 6755399441055744., power = shifted - 6755399441055744.;
  Precise r = x - power * 0.6931471803691238 - power * 1.9082149292705877e-10, series{};
  double factor = 1. / 6227020800;  // 1 / 13!
  for (int order = 13; order; factor *= order--) series = (series + factor) * r;
  Precise scale = (Precise)(((PreciseBits)shifted << 52) + 0x3ff0000000000000);
  decay = scale + scale * series, growth = (1 - scale) - scale * series;
}

INLINE Precise decayed(Precise x) {
  Precise decay, growth;
  decays(x, decay, growth);
  return decay;
}

template <int SHAPE>
struct PreciseGap {
  static_assert(SHAPE <= 2, "the branches here know no other");
  static constexpr int PHASES = 2 * SHAPE;
  Precise leave, root, rate, slowest, scales[PHASES];

  // From the odds of phi and of lambda, and beta.
  INLINE PreciseGap(Precise phi, Precise lambda, Precise beta) : leave(1 / (1 + phi)) {
    Precise stay_away = 1 / (1 + lambda), hidden = leave * (1 + lambda);
    scales[0] = Precise{} + 1, slowest = beta * lambda * stay_away;
    if constexpr (SHAPE == 1) {
      rate = beta * stay_away, scales[1] = hidden;
    } else {
      for (int lane = 0; lane < HALF; lane++) root[lane] = __builtin_sqrt(stay_away[lane]);
      rate = beta * root, slowest /= 1 + root;
      scales[1] = 1 / root, scales[2] = hidden, scales[3] = hidden * scales[1];
    }
  }

  INLINE void basis(double time, Precise* f) const {
    Precise z = rate * time, growth;
    decays(z, f[0], growth);
    f[1] = growth;
    if constexpr (SHAPE == 2) {
      Precise square = z * z;
      f[1] = z * f[0], f[2] = 0.5 * growth * growth;
      Precise series = ((square * (1. / 5040) + 1. / 120) * square + 1. / 6) * square * f[1];
      Precise difference = growth * (1 - 4 * 2.220446049250313e-16) - f[2] - f[1];
      f[3] = series > difference ? series : difference;
    }
  }

  // Fills in each phase's chance, and returns their sum.
  INLINE Precise phases(double time, Precise* chances) const {
    Precise total{};
    basis(time, chances);
    for (int k = 0; k < PHASES; k++) total += chances[k] *= scales[k];
    return total;
  }
};

// `discounted_steps`, with all that does not depend on z done once.
template <int SHAPE>
struct Steps {
  Precise decay, moves[2 * SHAPE], both, third, fourth, back;

  INLINE Steps(const PreciseGap<SHAPE>& gap, double step) : decay(decayed(gap.slowest * step)) {
    Precise f[2 * SHAPE];
    gap.basis(step, f);
    for (int k = 0; k < 2 * SHAPE; k++) moves[k] = decay * f[k] * gap.scales[k];
    if constexpr (SHAPE == 2) {
      Precise cosh = decay * (f[0] + f[2]), sinh = decay * (f[1] + f[3]);
      third = cosh - sinh * gap.scales[1], fourth = cosh - sinh * gap.root;
      both = moves[0] * f[0], back = gap.leave * sinh * gap.scales[1];
    }
  }

  INLINE void discounted(double z, Precise* by_phase) const {
    Precise lingers = 1 / (1 - z * moves[0]);
    if constexpr (SHAPE == 1) {
      by_phase[1] = 1 / (1 - z * decay);
    } else {
      Precise over = 1 / ((1 - z * decay) * (1 - z * both));
      by_phase[2] = (1 - z * third) * over, by_phase[3] = (1 - z * fourth) * over;
      by_phase[1] = (1 + z * (by_phase[2] * back + by_phase[3] * moves[2])) * lingers;
    }
    Precise onward{};
    for (int k = 1; k < 2 * SHAPE; k++) onward += by_phase[k] * moves[k];
    by_phase[0] = (1 + z * onward) * lingers;
  }
};

// outlook.py declares the same fields, in this order.
struct Ahead {
  int64_t users, nodes;  // the nodes fill whole vectors
  double step, later_age, later_lead;
  const double *z, *age, *lead, *remaining;
  const float* nodes_by_user;  // [users, 5, nodes]: phi's and lambda's logits, log beta, weight, leaving
  double* found;               // [users, 3 * POINTS + 2]: the transforms, comes, the median
};

template <int SHAPE>
static void transforms(const Ahead& job, int64_t user, const float* odds, double* found) {
  constexpr int PHASES = 2 * SHAPE;
  const float* given = job.nodes_by_user + 5 * job.nodes * user;
  Precise visits[POINTS]{}, pairs[POINTS]{}, firsts[POINTS]{}, waits{};
  double later_lead[POINTS];
  for (int point = 0; point < POINTS; point++)
    later_lead[point] = job.later_lead ? std::pow(job.z[point], job.later_lead) : 1;
  for (int64_t n = 0; n < job.nodes; n += HALF) {
    auto row = [&](const float* rows, int place) { return precise(rows + place * job.nodes + n); };
    PreciseGap<SHAPE> gap(row(odds, 0), row(odds, 1), row(odds, 2));
    Steps<SHAPE> steps(gap, job.step);
    Precise weight = row(given, 3), stays = 1 - row(given, 4), first[PHASES], later[PHASES], spare[PHASES];
    Precise first_scale = weight / gap.phases(job.age[user], first);
    Precise later_scale = stays / gap.phases(job.later_age, later);
    Precise lasts = gap.phases(job.age[user] + job.remaining[user], spare);
    waits += first_scale * lasts * decayed(gap.slowest * job.remaining[user]);
    for (int point = 0; point < POINTS; point++) {
      double z = job.z[point];
      Precise by_phase[PHASES], from_first{}, from_later{};
      steps.discounted(z, by_phase);
      for (int k = 0; k < PHASES; k++)
        from_first += by_phase[k] * first[k], from_later += by_phase[k] * later[k];
      Precise returns = (from_later * later_scale * (z - 1) + stays) * later_lead[point];
      Precise renewals = 1 / (1 - returns);
      Precise once = from_first * first_scale * (z - 1) + weight, count = once * renewals;
      firsts[point] += once;
      visits[point] += count, pairs[point] += returns * renewals * count;
    }
  }
  for (int point = 0; point < POINTS; point++) {
    double z = job.z[point], factor = (job.lead[user] ? std::pow(z, job.lead[user]) : 1) / (1 - z);
    found[point] = factor * sum(visits[point]), found[POINTS + point] = 2 * factor * sum(pairs[point]);
    found[2 * POINTS + point] = factor * sum(firsts[point]);
  }
  found[3 * POINTS] = std::fmin(std::fmax(1 - sum(waits), 0), 1);
}

template <int SHAPE>
static float median(const std::vector<Gap<SHAPE, 0>>& gaps, const Vector* weights, float age, Vector* scaled) {
  auto lasts = [&](const Gap<SHAPE, 0>& gap, float time) {
    Vector f[2 * SHAPE], slope[2 * SHAPE], total{};
    basis<SHAPE>(gap.rate.value * time, f, slope);
    for (int k = 0; k < 2 * SHAPE; k++) total += f[k] * gap.scales[k].value;
    return total;
  };
  float width = 16, below = 0, above = 1;
  Vector log_rate{};
  for (size_t b = 0; b < gaps.size(); b++)
    log_rate += weights[b] * log(gaps[b].slowest.value), scaled[b] = weights[b] / lasts(gaps[b], age);
  float low = -sum(log_rate) - 0.7f * width;
  for (int halving = 0; halving < HALVINGS; halving++) {
    float days = std::exp(low + (width /= 2));
    Vector waits{};
    for (size_t b = 0; b < gaps.size(); b++)
      waits += scaled[b] * lasts(gaps[b], age + days) * exp(most(gaps[b].slowest.value * -days, all(-60)));
    float found = std::fmin(std::fmax(1 - sum(waits), 0.f), 1.f);
    found < 0.5f ? (low += width, below = found) : above = found;
  }
  return std::exp(low + width * (0.5f - below) / (above - below));
}

template <int SHAPE>
static void look(const Ahead& job) {
  int64_t blocks = job.nodes / LANES;
  std::vector<Gap<SHAPE, 0>> gaps;
  std::vector<float> odds(3 * job.nodes), scaled(job.nodes);
  for (int64_t user = 0; user < job.users; user++) {
    const Vector* given = (const Vector*)job.nodes_by_user + 5 * blocks * user;
    gaps.clear();
    for (int64_t b = 0; b < blocks; b++) gaps.emplace_back(given[b], given[blocks + b], given[2 * blocks + b]);
    for (int64_t b = 0; b < 3 * blocks; b++) ((Vector*)odds.data())[b] = exp(given[b]);
    double* found = job.found + (3 * POINTS + 2) * user;
    transforms<SHAPE>(job, user, odds.data(), found);
    found[3 * POINTS + 1] = median<SHAPE>(gaps, given + 3 * blocks, job.age[user], (Vector*)scaled.data());
  }
}
