// What a user's open gap may hide. It mirrors lapse.py, and `Likelihood._fates`.
#pragma once
#include "likelihood.h"

constexpr int CELLS = 4, SPAN = CELLS + 1, ROOM = LANES < 8 ? 8 : LANES;

constexpr float MOST_LOG_HAZARD = 8;
enum { AT_VISITS, BETWEEN, WAYS };

// `relative_hazards`, in logs, for one user under one set. `kappa` has `slopes` values.
struct Hazards {
  float logs[WAYS]{};
  bool capped[WAYS];

  INLINE Hazards(const float* kappa, const float* features, int64_t slopes) {
    for (int64_t k = 0; k < slopes; k++) logs[k % WAYS] += kappa[k] * features[k / WAYS];
    for (int way = 0; way < WAYS; way++) {
      capped[way] = __builtin_fabsf(logs[way]) > MOST_LOG_HAZARD;
      if (capped[way]) logs[way] = __builtin_copysignf(MOST_LOG_HAZARD, logs[way]);
    }
  }
};

struct Leaving {
  float edges[ROOM]{}, starts[ROOM]{};  // the cells' edges from the last visit, and then the span from the first

  INLINE Leaving(const Terms& terms, User& user, float span, float waited) {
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
    edges[CELLS] = waited, edges[SPAN] = span;
    for (int k = 0; k <= CELLS; k++) starts[k] = span;
  }

  // Sets the user's weights. `before` gets the log chance of staying to the last visit, and its slopes.
  INLINE void weigh(const Terms& terms, User& user, float odds, const float* between, float* before) const {
    for (int k = 0; k < 2; k++) user.by_shape[k] = user.by_days[k] = 0;
    user.weights[0] = 1, user.weights[1] = odds, before[0] = before[1] = before[2] = 0;
    if (!terms.between) return;
    float stays[ROOM], less_one[ROOM], logs[ROOM], by_days[ROOM];
    for (int k = 0; k <= SPAN; k += LANES) {
      auto at = [k](const float* values) -> Vector& { return *(Vector*)(values + k); };
      Vector base = between[1] + at(starts), y = at(edges) / base;
      at(logs) = where(y < 0.02f, y * (1 - y * (0.5f - y * (1.f / 3))), log(1 + y));
      at(by_days) = between[0] * y / (base + at(edges));
      exponentials(-between[0] * at(logs), at(stays), at(less_one));
    }
    before[0] = -between[0] * logs[SPAN], before[1] = -logs[SPAN], before[2] = by_days[SPAN];
    auto cells = [&](auto at_edge, float last, float* found) {
      for (int k = 0; k <= CELLS; k++) found[k] = odds * ((k ? at_edge(k - 1) : 0) - at_edge(k));
      found[CELLS + 1] = odds * last;
    };
    auto shape_slope = [&](int k) { return -logs[k] * stays[k]; };
    auto days_slope = [&](int k) { return by_days[k] * stays[k]; };
    cells([&](int k) { return less_one[k]; }, stays[CELLS], user.weights);
    cells(shape_slope, shape_slope(CELLS), user.by_shape);
    cells(days_slope, days_slope(CELLS), user.by_days);
    user.weights[0] += 1;
  }
};
