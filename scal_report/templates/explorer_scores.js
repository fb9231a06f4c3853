"use strict";
// Scores and their Monte Carlo errors under the reader's weights. These follow quantiles.py and
// monte_carlo.py in projections/performance, and a test holds them to performance.csv.

const sum = (values) => values.reduce((total, value) => total + value, 0);
const range = (count) => Array.from({ length: count }, (_, position) => position);
const clip = (value, low, high) => Math.min(Math.max(value, low), high);

// The simulations that have weight. Each stratum's stand together.
function makeSample(weights, strata, deterministic) {
  const positions = Uint32Array.from(range(weights.length).filter((position) => weights[position] > 0));
  const total = sum(weights), scaled = Float64Array.from(weights, (weight) => weight / total);
  let starts = range(positions.length).filter((i) => !i || strata[positions[i]] !== strata[positions[i - 1]]);
  const lone = starts.some((start, i) => (starts[i + 1] ?? positions.length) - start === 1);
  const fixedError = lone && deterministic ? 0 : positions.length === 1 ? NaN : null;
  if (lone) starts = [0];
  const width = sum(scaled.map((weight) => weight * weight));
  return { positions, weights: scaled, edges: [...starts, positions.length], fixedError, width };
}

function residualsOf(values, { positions, weights, edges, fixedError }) {
  const residuals = new Float64Array(positions.length);
  if (fixedError !== null) return residuals.fill(fixedError);
  for (let stratum = 0; stratum + 1 < edges.length; stratum++) {
    const start = edges[stratum], end = edges[stratum + 1], origin = values[positions[start]];
    let total = 0, weight = 0;
    for (let i = start; i < end; i++) {
      total += weights[positions[i]] * (values[positions[i]] - origin);
      weight += weights[positions[i]];
    }
    const factor = Math.sqrt((end - start) / (end - start - 1));
    for (let i = start; i < end; i++) {
      residuals[i] = (values[positions[i]] - origin - total / weight) * weights[positions[i]] * factor;
    }
  }
  return residuals;
}

function norm(residuals, others) {
  let total = 0;
  for (let i = 0; i < residuals.length; i++) total += (residuals[i] - (others ? others[i] : 0)) ** 2;
  return Math.sqrt(total);
}

// The mean of the inverse distribution function over a window as wide as one effective simulation.
function quantileOf(values, order, { weights, width }, level) {
  const start = level * (1 - width), end = start + width;
  let edge = 0, total = 0, lowest = NaN, highest = NaN;
  for (let i = 0; i < order.length && edge < end; i++) {
    const next = edge + weights[order[i]], overlap = Math.min(next, end) - Math.max(edge, start);
    if (overlap > 1e-12) {
      highest = values[order[i]];
      if (Number.isNaN(lowest)) lowest = highest;
      total += overlap * highest;
    }
    edge = next;
  }
  return clip(total / width, lowest, highest);
}

const orders = new WeakMap();
function orderOf(values) {
  if (!orders.has(values)) {
    const known = Uint32Array.from(range(values.length).filter((i) => !Number.isNaN(values[i])));
    orders.set(values, known.sort((one, other) => values[one] - values[other]));
  }
  return orders.get(values);
}

// `score` has one of quantile, mean, above and below. `clear` is the normal's two-sided 5% point.
function estimate(values, sample, score, clear) {
  const { positions, weights } = sample, influence = new Float64Array(values.length);
  const result = (value) => {
    const residuals = residualsOf(influence, sample);
    return { value, residuals, error: Number.isNaN(value) ? NaN : norm(residuals) };
  };
  if (positions.some((i) => Number.isNaN(values[i]))) return result(NaN);
  if (score.mean || score.above != null || score.below != null) {
    let mean = 0;
    for (const i of positions) {
      influence[i] = score.above != null ? values[i] > score.above : score.below != null ? values[i] < score.below : values[i];
      mean += weights[i] * influence[i];
    }
    return result(mean);
  }
  const order = orderOf(values), level = score.quantile, value = quantileOf(values, order, sample, level);
  let under = 0, tied = 0;
  for (const i of positions) {
    if (values[i] < value) under += weights[i];
    else if (values[i] === value) tied += weights[i];
  }
  const part = tied ? clip((level - under) / tied, 0, 1) : 0;
  for (const i of positions) influence[i] = values[i] < value ? 1 : values[i] === value ? part : 0;
  const reach = clear * (norm(residualsOf(influence, sample)) || 0), least = 2 * sample.width;
  const [from, to] = [-1, 1].map((side) => clip(level + side * Math.max(reach, least), 0, 1));
  const low = quantileOf(values, order, sample, from), high = quantileOf(values, order, sample, to);
  for (const i of positions) {
    influence[i] = (reach > least ? -influence[i] * (high - low) : clip(values[i], low, high)) / (to - from);
  }
  return result(value);
}

// A quantile of a mixture, of whose parts only some quantiles are known. Each is taken as linear between them.
function mixtureQuantile(parts, shares, levels, level) {
  if (parts.length === 1) return parts[0][levels.indexOf(level)];
  const last = levels.length - 1;
  const shareUnder = (knots, value) => {
    let i = 1;
    while (i < last && knots[i] <= value) i++;
    const rise = knots[i] - knots[i - 1];
    if (rise <= 0) return value >= knots[i] ? 1 : 0;
    return clip(levels[i - 1] + ((levels[i] - levels[i - 1]) * (value - knots[i - 1])) / rise, 0, 1);
  };
  const own = parts.map((knots) => knots[levels.indexOf(level)]);
  let low = Math.min(...own), high = Math.max(...own);
  for (let step = 0; step < 14 && high > low; step++) {
    const middle = (low + high) / 2;
    let under = 0;
    for (let part = 0; part < parts.length; part++) under += shares[part] * shareUnder(parts[part], middle);
    if (under < level) low = middle;
    else high = middle;
  }
  return (low + high) / 2;
}
