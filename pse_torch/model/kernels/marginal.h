// Users' marginal likelihoods and their gradient in one pass. It mirrors effects.py.
#pragma once
#include <cmath>
#include <vector>

#include "lapse.h"

// marginal.py declares the same fields, in this order.
struct Job {
  Terms terms;
  int64_t users, chosen, sets, width, nodes, fates, slopes, variant_by_set;
  const int64_t *index, *offsets, *picks, *fate;
  const float *design, *times, *counts, *open_age, *gap_count, *span, *waited, *copies;
  const float *centre, *pull, *precision, *tangent;  // the guides, users last
  const float* rule;                                 // [variants, blocks, 4, LANES]
  const float *coefficients, *prior, *odds_active, *between, *kappa;  // by set
  double* sums;    // [sets, value and slopes in the prior, the coefficients, the odds, `between` and kappa]
  float* weighed;  // [5, sets, nodes, chosen]: the three parameters, the log weight and `active`
  float* mean_gaps;  // [sets, nodes, chosen], if they are wanted
};

// Where one user's nodes lie under one set: `Placement`, with what its gradient needs.
struct Placement {
  const float* prior;
  float centre[3], tangent[3], offset[3], r0, r1, r2, p02, p12, q01, b0, b1, a0, held, own;
  float v[3], sd[3], mean[3], c0, c1, log_volume;
  bool free0, free1;

  INLINE Placement(const Job& job, int64_t set, int64_t user) : prior(job.prior + 9 * set) {
    auto guide = [&](const float* part, int row) { return part[row * job.users + user]; };
    for (int i = 0; i < 3; i++) {
      centre[i] = guide(job.centre, i), tangent[i] = guide(job.tangent, i), offset[i] = -centre[i];
      const float* row = job.coefficients + (3 * set + i) * job.width;
      for (int k = 0; k < job.width; k++) offset[i] += row[k] * job.design[user * job.width + k];
    }
    auto r = [&](int i) {
      const float* row = prior + 3 * i;
      return row[0] * offset[0] + row[1] * offset[1] + row[2] * offset[2] + guide(job.pull, i);
    };
    auto p = [&](int entry) { return prior[entry] + guide(job.precision, entry); };
    p02 = p(2), p12 = p(5), own = guide(job.precision, 8), v[2] = 1 / p(8);
    b0 = p02 * v[2], b1 = p12 * v[2], q01 = p(1) - b0 * p12;
    float s1 = p(4) - b1 * p12;
    free1 = !(s1 < 1e-4f), v[1] = 1 / (free1 ? s1 : 1e-4f), a0 = q01 * v[1];
    float s0 = p(0) - b0 * p02 - a0 * q01;
    free0 = !(s0 < 1e-4f), v[0] = 1 / (free0 ? s0 : 1e-4f);
    r2 = r(2), r1 = r(1) - b1 * r2, r0 = r(0) - b0 * r2 - a0 * r1, held = own * v[2];
    mean[0] = v[0] * r0, mean[1] = v[1] * r1, mean[2] = v[2] * r2 + held * tangent[2];
    for (int i = 0; i < 3; i++) sd[i] = std::sqrt(v[i]);
    c0 = held * tangent[0] - b0, c1 = held * tangent[1] - b1;
    log_volume = std::log(sd[0] * sd[1] * sd[2]);
  }
};

// Weighted means over nodes: slopes in the placement's own values, and the effects' moments.
enum { MEAN = 0, SD = 3, LAMBDA_SLOPE = 6, C0, C1, C2, ODDS, BY_SHAPE, BY_DAYS, EFFECT, SQUARE = EFFECT + 3, PARTS = SQUARE + 6 };

struct Block {
  Vector log_weight, theta[3], d[2], effect[3], slope[3], log_share;
  Fate fate;
};

template <int SHAPE, int N>
INLINE Block evaluate(const Terms& terms, const User& user, const Placement& at, const Vector* z) {
  Block node;
  Vector d0 = node.d[0] = at.mean[0] + at.sd[0] * z[0];
  Vector d1 = node.d[1] = at.mean[1] + at.sd[1] * z[1] - at.a0 * d0;
  node.theta[0] = d0 + at.centre[0], node.theta[1] = d1 + at.centre[1];
  Vector phi = exp(least(node.theta[0], all(40))), away = exp(least(-node.theta[1], all(40)));
  Vector against = (1 + away) / (1 + phi);  // the odds against the share
  node.log_share = -log(1 + against);
  Vector d2 = at.mean[2] + at.sd[2] * z[2] + at.c0 * d0 + at.c1 * d1 - at.held * node.log_share;
  node.theta[2] = d2 + at.centre[2];

  Gap<SHAPE, N> gap(node.theta[0], node.theta[1], node.theta[2]);
  Dual<N> likelihood = gap.log_likelihood(terms, user, node.fate);
  Vector *e = node.effect, distance{};
  e[0] = d0 - at.offset[0], e[1] = d1 - at.offset[1], e[2] = d2 - at.offset[2];
  for (int i = 0; i < 3; i++) {
    Vector pulled = at.prior[3 * i] * e[0] + at.prior[3 * i + 1] * e[1] + at.prior[3 * i + 2] * e[2];
    distance += pulled * e[i];
    if constexpr (N) node.slope[i] = likelihood.slope[i] - pulled;
  }
  // Where Omega is nearly singular, rounding can make the square hugely negative.
  distance = most(distance, -distance);
  node.log_weight = likelihood.value - 0.5f * distance + at.log_volume + z[3];
  if constexpr (N) {
    Vector *g = node.slope, bend = at.held * against / (1 + against);
    g[1] += g[2] * (at.c1 - bend * away / (1 + away));
    g[0] += g[2] * (at.c0 - bend * phi / (1 + phi)) - g[1] * at.a0;
  }
  return node;
}

// The log of the sum of the nodes' weights, and the means of PARTS under those weights.
static float average(const Block* nodes, const Vector* rule, int64_t blocks, float* means) {
  Vector tops = nodes[0].log_weight, total{}, sums[PARTS]{};
  for (int64_t b = 1; b < blocks; b++) tops = most(tops, nodes[b].log_weight);
  float top = tops[0];
  for (int lane = 1; lane < LANES; lane++) top = tops[lane] > top ? tops[lane] : top;
  for (int64_t b = 0; b < blocks; b++) {
    const Block& node = nodes[b];
    Vector lower = node.log_weight - top, w = where(lower < -30, all(0), exp(lower)), g[3];
    total += w, sums[ODDS] += w * node.fate.by_odds;
    sums[BY_SHAPE] += w * node.fate.by_shape, sums[BY_DAYS] += w * node.fate.by_days;
    for (int i = 0, pair = SQUARE; i < 3; i++) {
      g[i] = where(w == 0, w, w * node.slope[i]);
      sums[MEAN + i] += g[i], sums[SD + i] += g[i] * rule[4 * b + i];
      sums[EFFECT + i] += w * node.effect[i];
      for (int j = i; j < 3; j++) sums[pair++] += w * node.effect[i] * node.effect[j];
    }
    sums[LAMBDA_SLOPE] += g[1] * node.d[0];
    sums[C0] += g[2] * node.d[0], sums[C1] += g[2] * node.d[1], sums[C2] += g[2] * node.log_share;
  }
  float whole = sum(total), over = 1 / whole;
  for (int part = 0; part < PARTS; part++) means[part] = sum(sums[part]) * over;
  return top + std::log(whole);
}

// Back through the constructor of Placement, a line at a time, to the prior and the offset.
static void add_gradient(const Placement& at, const float* m, float copies, double* by_prior, float* by_offset) {
  float v[3], p[9]{};
  for (int i = 0; i < 3; i++) v[i] = 0.5f * (m[SD + i] * at.sd[i] + 1) / at.v[i];
  float held = m[MEAN + 2] * at.tangent[2] + m[C0] * at.tangent[0] + m[C1] * at.tangent[1] - m[C2];
  v[0] += m[MEAN] * at.r0, v[1] += m[MEAN + 1] * at.r1, v[2] += m[MEAN + 2] * at.r2 + held * at.own;
  float r0 = m[MEAN] * at.v[0], r1 = m[MEAN + 1] * at.v[1] - r0 * at.a0;
  float r[3] = {r0, r1, m[MEAN + 2] * at.v[2] - r0 * at.b0 - r1 * at.b1};
  p[0] = at.free0 ? -v[0] * at.v[0] * at.v[0] : 0;
  float a0 = -m[LAMBDA_SLOPE] - r0 * at.r1 - p[0] * at.q01;
  p[1] = a0 * at.v[1] - p[0] * at.a0;
  p[4] = at.free1 ? -(v[1] + a0 * at.q01) * at.v[1] * at.v[1] : 0;
  float b0 = -m[C0] - r0 * at.r2 - p[0] * at.p02 - p[1] * at.p12;
  float b1 = -m[C1] - r1 * at.r2 - p[4] * at.p12;
  p[2] = b0 * at.v[2] - p[0] * at.b0;
  p[5] = b1 * at.v[2] - p[4] * at.b1 - p[1] * at.b0;
  p[8] = -(v[2] + b0 * at.p02 + b1 * at.p12) * at.v[2] * at.v[2];
  for (int i = 0, pair = SQUARE; i < 3; i++) {
    for (int j = i; j < 3; j++) p[3 * i + j] -= (i == j ? 0.5f : 1.f) * m[pair++];
    by_offset[i] = 0;
    for (int j = 0; j < 3; j++) {
      by_prior[3 * i + j] += copies * (p[3 * i + j] + r[i] * at.offset[j]);
      by_offset[i] += copies * at.prior[3 * i + j] * (r[j] + m[EFFECT + j]);
    }
  }
}

template <int SHAPE, int N>
static void run(const Job& job) {
  int64_t blocks = (job.nodes + LANES - 1) / LANES, plane = job.sets * job.nodes * job.chosen;
  std::vector<Block> nodes(blocks);
  for (int64_t place = 0; place < job.chosen; place++) {
    int64_t u = job.index[place], first = job.offsets[u];
    User user{job.times + first, job.counts + first, job.offsets[u + 1] - first};
    user.open_age = job.open_age[u], user.gap_count = job.gap_count[u];
    Leaving leaving(job.terms, user, job.span[u], job.waited[u]);
    for (int64_t set = 0; set < job.sets; set++) {
      const float* features = job.design + u * job.width + 1;
      Hazards hazards(job.kappa + set * job.slopes, features, job.slopes);
      float before[3]{}, between[2]{}, hazard = job.slopes ? std::exp(hazards.logs[BETWEEN]) : 1;
      if (job.terms.between) between[0] = hazard * job.between[2 * set], between[1] = job.between[2 * set + 1];
      if (job.terms.lapse) {
        float odds = std::exp(std::fmin(job.odds_active[set * job.fates + job.fate[u]] - hazards.logs[AT_VISITS], 60.f));
        leaving.weigh(job.terms, user, odds, between, before);
      }
      int64_t variant = job.variant_by_set ? set : job.picks ? job.picks[u] : 0;
      const Vector* rule = (const Vector*)job.rule + 4 * blocks * variant;
      Placement at(job, set, u);
      for (int64_t b = 0; b < blocks; b++)
        nodes[b] = evaluate<SHAPE, N>(job.terms, user, at, rule + 4 * b);
      if constexpr (N) {
        float means[PARTS], by_offset[3], copies = job.copies ? job.copies[u] : 1;
        double* sums = job.sums + set * (10 + 3 * job.width + job.fates + 2 * job.terms.between + job.slopes);
        sums[0] += copies * (double(average(nodes.data(), rule, blocks, means)) + before[0]);
        add_gradient(at, means, copies, sums + 1, by_offset);
        for (int i = 0; i < 3; i++)
          for (int k = 0; k < job.width; k++)
            sums[10 + i * job.width + k] += by_offset[i] * job.design[u * job.width + k];
        double* by_lapse = sums + 10 + 3 * job.width;
        if (job.terms.lapse) by_lapse[job.fate[u]] += copies * means[ODDS];
        if (!job.terms.between) continue;
        float by_shape = copies * (means[BY_SHAPE] + before[1]);
        by_lapse[job.fates] += hazard * by_shape, by_lapse[job.fates + 1] += copies * (means[BY_DAYS] + before[2]);
        float by_log_hazard[WAYS] = {-copies * means[ODDS], between[0] * by_shape};
        for (int k = 0; k < job.slopes; k++)
          if (!hazards.capped[k % WAYS]) by_lapse[job.fates + 2 + k] += by_log_hazard[k % WAYS] * features[k / WAYS];
      } else {
        for (int64_t n = 0; job.mean_gaps && n < job.nodes; n += LANES) {
          const Vector* theta = nodes[n / LANES].theta;
          Vector gaps = Gap<SHAPE, 0>(theta[0], theta[1], theta[2]).mean_gap(job.terms);
          for (int lane = 0; lane < LANES && n + lane < job.nodes; lane++)
            job.mean_gaps[(set * job.nodes + n + lane) * job.chosen + place] = gaps[lane];
        }
        for (int64_t n = 0; n < job.nodes; n++) {
          float* out = job.weighed + (set * job.nodes + n) * job.chosen + place;
          for (int i = 0; i < 3; i++) out[i * plane] = nodes[n / LANES].theta[i][n % LANES];
          out[3 * plane] = nodes[n / LANES].log_weight[n % LANES] + before[0];
          out[4 * plane] = nodes[n / LANES].fate.active[n % LANES];
        }
      }
    }
  }
}
