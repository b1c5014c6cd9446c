/** The control or a trial, as sums over its users. */
export interface Sums {
  n: number;
  sum: number;
  sumOfSquares: number;
}

/** The control or a trial, in a form that keeps the variance precise for large, similar values. */
export interface Summary {
  n: number;
  mean: number;
  variance: number;
}

/** A summary of values, and of what was known of the same users beforehand. */
export interface PairedSummary extends Summary {
  covariateMean: number;
  covariateVariance: number;
  covariance: number;
}

export function fromSums({ n, sum, sumOfSquares }: Sums): Summary {
  const mean = n === 0 ? 0 : sum / n;
  // Rounding in the caller's sums can leave the difference just below zero.
  return { n, mean, variance: n < 2 ? 0 : Math.max(0, (sumOfSquares - sum * mean) / (n - 1)) };
}

export function fromProportion(n: number, rate: number): Summary {
  return { n, mean: rate, variance: rate * (1 - rate) };
}

/** By its own variance, a small trial that has not yet met a rare event would look certain. */
export function withPooledVariance(a: Summary, b: Summary): [Summary, Summary] {
  const variance = (a.n * a.variance + b.n * b.variance) / (a.n + b.n);
  return [
    { ...a, variance },
    { ...b, variance },
  ];
}

/**
 * The ratio of the value's mean to the covariate's. Its variance, by the delta method, is that of one user's share
 * in the ratio's error, so it can be compared as any mean is.
 */
export function ratioOf({
  n,
  mean,
  variance,
  covariateMean,
  covariateVariance,
  covariance,
}: PairedSummary): Summary {
  if (covariateMean === 0) return { n: 0, mean: 0, variance: 0 };
  const ratio = mean / covariateMean;
  const residual = variance - 2 * ratio * covariance + ratio ** 2 * covariateVariance;
  return { n, mean: ratio, variance: Math.max(0, residual) / covariateMean ** 2 };
}
