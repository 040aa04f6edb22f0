// What a user's open gap may hide. It mirrors lapse.py, and `Likelihood._fates`.
#pragma once
#include "likelihood.h"

constexpr int CELLS = 4;

struct Leaving {
  float span;
  Vector edges{};  // the cells' edges, and last the span

  INLINE Leaving(const Terms& terms, User& user, float span, float waited) : span(span) {
    user.fates = terms.between ? CELLS + 1 : 1;
    user.fate_times[user.fates] = user.open_age;
    if (!terms.between) return;
    constexpr float NODES[] = {0.0694318f, 0.3300095f, 0.6699905f, 0.9305682f};
    constexpr float WEIGHTS[] = {0.1739274f, 0.3260726f, 0.3260726f, 0.1739274f};
    float start = edges[0] = __builtin_fminf(waited, terms.shortest_gap + terms.rounding);
    float scale = 2 * (span + waited / (8 * user.gap_count + 8)) / (user.gap_count + 0.5f) + 1e-6f;
    float reach = (waited - start) / (waited - start + scale);
    for (int k = 0; k < CELLS; k++) {
      float node = NODES[k] * reach, width = scale * WEIGHTS[k] * reach / ((1 - node) * (1 - node));
      user.fate_times[k + 1] = __builtin_fmaxf(start + scale * node / (1 - node), terms.shortest_gap);
      edges[k + 1] = __builtin_fminf(edges[k] + width, waited);
    }
    edges[CELLS] = waited, edges[LANES - 1] = span;
  }

  // Sets the user's weights. `before` gets the log chance of staying to the last visit, and its slopes.
  INLINE void weigh(const Terms& terms, User& user, float odds, const float* between, float* before) const {
    user.weights = user.by_shape = user.by_days = Vector{};
    user.weights[0] = 1, user.weights[1] = odds, before[0] = before[1] = before[2] = 0;
    if (!terms.between) return;
    Vector base = all(between[1] + span), stays, less_one;
    base[LANES - 1] = between[1];
    Vector y = edges / base, logs = where(y < 0.02f, y * (1 - y * (0.5f - y * (1.f / 3))), log(1 + y));
    Vector by_days = between[0] * y / (base + edges);
    exponentials(-between[0] * logs, stays, less_one);
    before[0] = -between[0] * logs[LANES - 1], before[1] = -logs[LANES - 1], before[2] = by_days[LANES - 1];
    auto cells = [&](Vector at_edges, float last, Vector& found) {
      for (int k = 0; k <= CELLS; k++) found[k] = odds * ((k ? at_edges[k - 1] : 0) - at_edges[k]);
      found[CELLS + 1] = odds * last;
    };
    cells(less_one, stays[CELLS], user.weights);
    cells(-logs * stays, -logs[CELLS] * stays[CELLS], user.by_shape);
    cells(by_days * stays, by_days[CELLS] * stays[CELLS], user.by_days);
    user.weights[0] += 1;
  }
};
