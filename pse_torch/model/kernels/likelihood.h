// One user's likelihood at a vector of nodes. It mirrors distributions/, gaps.py and likelihood.py, which
// explain the formulas, and the tests hold the two equal.
#pragma once
#include "vectors.h"

struct Terms {
  int64_t whole_days, open_gap, lapse, between, g2;
  float rounding, shortest_gap, period, g2_odds, g2_sigma;
};

struct User {
  const float *times, *counts;
  int64_t rows;
  float open_age, gap_count;
  // The open gap's chance, over that of leaving at the last visit, is the first weight plus each
  // other one times the survival at its time. The last is for a user who is still active.
  int fates;
  float fate_times[6], weights[6], by_shape[6], by_days[6];
};

// The slopes of a user's log-likelihood in the lapse, and the chance of being active.
struct Fate {
  Vector by_odds, by_shape, by_days, active;
};

// n! / (n + SHAPE)!
template <int SHAPE>
struct Strides {
  float at[96];
  constexpr Strides() : at{} {
    for (int n = 0; n < 96; n++) {
      at[n] = 1;
      for (int k = 1; k <= SHAPE; k++) at[n] /= n + k;
    }
  }
};

// The functions of a `Basis`, and their derivatives in z.
template <int SHAPE>
INLINE void basis(Vector z, Vector* f, Vector* slope) {
  z = least(z, all(40));
  Vector decay, growth;
  exponentials(-z, decay, growth);
  growth = -growth;
  f[0] = decay, slope[0] = -decay;
  if constexpr (SHAPE == 1) {
    f[1] = growth, slope[1] = decay;
  } else if constexpr (SHAPE > 2) {
    // The series, to single precision: it is quicker here than the closed form's sines.
    static constexpr Strides<SHAPE> strides;
    Vector terms[SHAPE], power = z;
    for (int k = 1; k < SHAPE; k++) f[k] = f[k - 1] * z * (1.f / k), power *= z;
    for (int k = 0; k < SHAPE; k++) terms[k] = f[k], f[SHAPE + k] = Vector{};
    float top = 0;
    for (int lane = 0; lane < LANES; lane++) top = z[lane] > top ? z[lane] : top;
    float last = top + 5 * __builtin_sqrtf(top) + 4;
    for (int n = 0; n < last; n += SHAPE)
      for (int k = 0; k < SHAPE; k++) {
        terms[k] = where(terms[k] > 1e-28f, terms[k], all(0)) * (power * strides.at[n + k]);
        f[SHAPE + k] += terms[k];
      }
    for (int k = 1; k < 2 * SHAPE; k++) slope[k] = f[k - 1] - f[k];
    slope[SHAPE] += f[2 * SHAPE - 1];
  } else {
    Vector square = z * z;
    f[1] = z * decay, f[2] = 0.5f * growth * growth;
    Vector series = ((square * (1.f / 5040) + 1.f / 120) * square + 1.f / 6) * square * f[1];
    f[3] = most(series, growth * (1 - 4 * 1.1920929e-7f) - f[2] - f[1]);
    slope[1] = decay - f[1], slope[2] = growth * decay, slope[3] = f[2] - f[3];
  }
}

// Slopes are in logit phi, logit lambda and log beta.
template <int SHAPE, int N>
struct Gap {
  using D = Dual<N>;
  static constexpr int PHASES = 2 * SHAPE;
  D beta, stay, leave, come_back, stay_away, inverse_away, root, inverse_root, rate, slowest;
  D scales[PHASES];

  static INLINE D variable(Vector value, Vector derivative, Vector argument, int direction) {
    D result{value, {}};
    Bits inside = (argument > -15) & (argument < 15);
    if constexpr (N) result.slope[direction] = where(inside, derivative, all(0));
    return result;
  }

  INLINE Gap(Vector logit_phi, Vector logit_lambda, Vector log_beta) {
    auto bounded = [](Vector x) { return exp(least(most(x, all(-15)), all(15))); };
    Vector b = bounded(log_beta), p = bounded(logit_phi), l = bounded(logit_lambda);
    Vector not_p = 1 / (1 + p), not_l = 1 / (1 + l);
    beta = variable(b, b, log_beta, 2);
    stay = variable(p * not_p, p * not_p * not_p, logit_phi, 0);
    come_back = variable(l * not_l, l * not_l * not_l, logit_lambda, 1);
    leave = stay.mapped(not_p, all(-1));
    stay_away = come_back.mapped(not_l, all(-1));
    inverse_away = variable(1 + l, l, logit_lambda, 1);
    D hidden = leave * inverse_away;
    scales[0] = D{all(1), {}};
    if constexpr (SHAPE == 1) {
      rate = beta * stay_away, slowest = beta * come_back;
      scales[1] = hidden;
    } else if constexpr (SHAPE > 2) {
      Vector r = exp(log(not_l) * (1.f / SHAPE));
      root = stay_away.mapped(r, (1.f / SHAPE) * r * (1 + l)), inverse_root = inverse(root);
      D powers = scales[0];
      for (int k = 1; k < SHAPE; k++) scales[k] = scales[k - 1] * inverse_root, powers = powers * root + 1;
      for (int k = 0; k < SHAPE; k++) scales[SHAPE + k] = hidden * scales[k];
      rate = beta * root, slowest = beta * come_back * inverse(powers);
    } else {
      Vector r = sqrt(not_l);
      root = stay_away.mapped(r, 0.5f * r * (1 + l));
      inverse_root = root * inverse_away;
      rate = beta * root, slowest = beta * come_back * inverse(root + 1);
      scales[1] = inverse_root, scales[2] = hidden, scales[3] = hidden * inverse_root;
    }
  }

  INLINE D log_sum(
      const D* weights, const float* times, const float* counts, int64_t rows, float less) const {
    Vector value{}, by_rate{}, by_weight[PHASES]{};
    float elapsed = 0;
    for (int64_t row = 0; row < rows; row++) {
      float time = times[row] - less, count = counts[row];
      Vector f[PHASES], slope[PHASES], total{}, change{};
      basis<SHAPE>(rate.value * time, f, slope);
      for (int k = 0; k < PHASES; k++) total += weights[k].value * f[k];
      total = most(total, all(3.57e-29f));
      value += count * log(total);
      elapsed += count * time;
      if constexpr (N) {
        Vector over = count / total;
        for (int k = 0; k < PHASES; k++) {
          change += weights[k].value * slope[k];
          by_weight[k] += f[k] * over;
        }
        by_rate += change * over * time;
      }
    }
    D result = rate.mapped(value, by_rate);
    for (int k = 0; k < PHASES; k++) result.add_slopes(weights[k], by_weight[k]);
    return result - slowest * elapsed;
  }

  INLINE D log_survival(float time) const {
    const float one = 1;
    return log_sum(scales, &time, &one, 1, 0);
  }

  INLINE Vector mean_gap(const Terms& terms) const {
    D waits[PHASES];
    Vector per_beta = 1 / beta.value, returns = float(SHAPE) / come_back.value;
    for (int k = 0; k < PHASES; k++) {
      Vector away = k < SHAPE ? leave.value : stay_away.value;
      waits[k] = D{(float(SHAPE - k % SHAPE) + away * returns) * per_beta * scales[k].value, {}};
    }
    const float one = 1, floor = terms.shortest_gap + terms.rounding;
    Vector log_excess = log_sum(waits, &floor, &one, 1, 0).value;
    if (terms.shortest_gap) log_excess -= log_survival(terms.shortest_gap).value;
    return floor + exp(log_excess);
  }

  INLINE void density_exits(D* exits) const {
    for (int k = 0; k < PHASES; k++) exits[k] = D{};
    exits[SHAPE - 1] = beta * stay, exits[PHASES - 1] = beta * come_back;
  }

  INLINE void day_exits(float length, D* exits) const {
    D b = beta * length, z = rate * length, slow = slowest * length, f[PHASES];
    Vector values[PHASES], slopes[PHASES], decay, less_one, lasts = exp(-slow.value);
    basis<SHAPE>(z.value, values, slopes);
    for (int k = 1; k < PHASES; k++) f[k] = z.mapped(values[k], slopes[k]);
    exponentials(-b.value, decay, less_one);
    D scale = slow.mapped(lasts, -lasts) * inverse_away, ends[SHAPE], unseen[SHAPE];
    ends[SHAPE - 1] = b.mapped(-less_one, decay);
    if constexpr (SHAPE == 1) {
      unseen[0] = scale * f[1];
    } else if constexpr (SHAPE > 2) {
      basis<SHAPE>(b.value, values, slopes);
      Vector ended{};
      for (int n = SHAPE; n < PHASES; n++) ended += values[n];
      for (int k = 0; k < SHAPE; k++, scale = scale * root) {
        if (k) ended += values[SHAPE - k];
        ends[k] = b.mapped(ended, values[SHAPE - k - 1]), unseen[k] = D{};
        for (int n = SHAPE - k; n < PHASES; n++) unseen[k] = unseen[k] + f[n] * scales[(n + k) % SHAPE];
        unseen[k] = unseen[k] * scale;
      }
    } else {
      D one_phase = b.mapped(b.value * decay, (1 - b.value) * decay);
      ends[0] = ends[1] - one_phase;
      unseen[0] = scale * (f[2] + f[3] * inverse_root);
      unseen[1] = scale * (f[2] + f[3] * root) + one_phase;
    }
    for (int k = 0; k < SHAPE; k++) {
      exits[k] = ends[k] - leave * unseen[k];
      exits[SHAPE + k] = ends[k] - stay_away * unseen[k];
    }
  }

  INLINE D log_fates(const User& user, const D& seen, Fate& fate) const {
    Vector total = all(user.weights[0]), by_rate{}, by_slowest{}, by_scale[PHASES]{}, term;
    fate.by_shape = all(user.by_shape[0]), fate.by_days = all(user.by_days[0]);
    for (int at = 1; at <= user.fates; at++) {
      float time = user.fate_times[at];
      Vector f[PHASES], slope[PHASES], lasts{}, change{};
      basis<SHAPE>(rate.value * time, f, slope);
      for (int k = 0; k < PHASES; k++) lasts += scales[k].value * f[k];
      Vector decay = exp(most(slowest.value * -time - seen.value, all(-60))), weight = decay * user.weights[at];
      total += term = weight * lasts;
      if constexpr (N) {
        for (int k = 0; k < PHASES; k++) change += scales[k].value * slope[k], by_scale[k] += weight * f[k];
        by_rate += weight * change * time, by_slowest -= term * time;
        fate.by_shape += decay * lasts * user.by_shape[at], fate.by_days += decay * lasts * user.by_days[at];
      }
    }
    Vector over = 1 / total;
    fate.active = term * over, fate.by_odds = 1 - over, fate.by_shape *= over, fate.by_days *= over;
    D result = rate.mapped(log(total), by_rate * over);
    result.add_slopes(slowest, by_slowest * over), result.add_slopes(seen, user.weights[0] * over - 1);
    for (int k = 1; k < PHASES; k++) result.add_slopes(scales[k], by_scale[k] * over);
    return result;
  }

  // With a lapse, this leaves out the chance of leaving at the last visit, which no node changes.
  INLINE D log_likelihood(const Terms& terms, const User& user, Fate& fate) const {
    D total{}, seen{}, exits[PHASES];
    if (user.rows) {
      terms.whole_days ? day_exits(terms.period, exits) : density_exits(exits);
      for (int k = 1; k < PHASES; k++) exits[k] = exits[k] * scales[k];
      total = log_sum(exits, user.times, user.counts, user.rows, terms.rounding);
    }
    if (terms.shortest_gap) seen = log_survival(terms.shortest_gap);
    total = total - seen * user.gap_count;
    fate = Fate{{}, {}, {}, all(1)};
    if (terms.lapse) total = total + log_fates(user, seen, fate);
    else if (terms.open_gap) total = total + log_survival(user.open_age) - seen;
    if (terms.g2) {
      D odds = come_back * inverse(leave);
      Vector capped = least(odds.value, all(162754.8f));
      Vector z = (capped - terms.g2_odds) / terms.g2_sigma;
      Vector density = -0.5f * z * z - log(all(terms.g2_sigma * 2.50662827f));
      total = total + odds.mapped(density, where(capped < odds.value, all(0), -z / terms.g2_sigma));
    }
    return total;
  }
};
