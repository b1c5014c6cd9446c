import { studentQuantile, twoSidedP } from './distributions.js';
import type { Interval } from './experiment-results.js';
import type { Summary } from './summary.js';

export const DEFAULT_TUNING = 5000;

/** How a trial differs from the control. With too little data, the interval is infinite and `p` is 1. */
export interface Estimate {
  /** The trial's mean minus the control's. If relative, as a fraction of the control's. */
  effect: number;
  standardError: number;
  interval: Interval;
  p: number;
}

/** `'greater'` asks only whether the trial's mean is higher, and `'less'` only whether it is lower. */
export type Alternative = 'two-sided' | 'greater' | 'less';

export interface Test {
  readonly method: 'sequential' | 'welch' | 'normal';
  readonly alpha: number;
  readonly tuning: number;
  readonly relative?: boolean;
  readonly alternative?: Alternative;
}

/** The half-width in standard errors, and the p-value of a distance in standard errors. */
interface Boundary {
  readonly width: number;
  p(z: number): number;
}

export function unknownEstimate(effect: number): Estimate {
  return { effect, standardError: Infinity, interval: [-Infinity, Infinity], p: 1 };
}

// Waudby-Smith et al., "Time-uniform central limit theory and asymptotic confidence sequences".
function sequentialBoundary(users: number, { alpha, tuning }: Test, oneSided: boolean): Boundary {
  const level = oneSided ? 2 * alpha : alpha;
  const information = (users * (-2 * Math.log(level) + Math.log(1 - 2 * Math.log(level)))) / tuning;
  const k = information + 1;
  const threshold = Math.log((oneSided ? 1 : 0) + Math.sqrt(k) / level);
  const evidence = (z: number): number => (z * z * information) / (2 * k);
  return {
    width: Math.sqrt((2 * k * threshold) / information),
    p(z) {
      if (!oneSided) return Math.min(1, Math.sqrt(k) * Math.exp(-evidence(z)));
      return z <= 0 ? 1 : Math.min(1, Math.sqrt(k) / (2 * Math.expm1(evidence(z))));
    },
  };
}

function fixedBoundary(degrees: number, alpha: number, oneSided: boolean): Boundary {
  return {
    width: studentQuantile(1 - (oneSided ? alpha : alpha / 2), degrees),
    p(z) {
      const both = twoSidedP(z, degrees);
      if (!oneSided) return both;
      return z > 0 ? both / 2 : 1 - both / 2;
    },
  };
}

function welchDegrees(a: Summary, b: Summary): number {
  const share = a.variance / a.n / (a.variance / a.n + b.variance / b.n);
  if (Number.isNaN(share)) return a.n + b.n - 2;
  return 1 / (share ** 2 / (a.n - 1) + (1 - share) ** 2 / (b.n - 1));
}

export function estimate(a: Summary, b: Summary, test: Test): Estimate {
  const { method, relative = false, alternative = 'two-sided' } = test;
  if (a.n === 0 || b.n === 0 || (relative && a.mean === 0)) return unknownEstimate(0);
  const unit = relative ? Math.abs(a.mean) : 1;
  const effect = (b.mean - a.mean) / unit;
  const controlWeight = relative ? (b.mean / a.mean) ** 2 : 1;
  const standardError = Math.sqrt(b.variance / b.n + (controlWeight * a.variance) / a.n) / unit;
  if (a.n < 2 || b.n < 2 || !Number.isFinite(standardError)) return unknownEstimate(effect);

  const oneSided = alternative !== 'two-sided';
  const boundary =
    method === 'sequential'
      ? sequentialBoundary(a.n + b.n, test, oneSided)
      : fixedBoundary(method === 'welch' ? welchDegrees(a, b) : Infinity, test.alpha, oneSided);
  const halfWidth = standardError * boundary.width;
  const z = effect === 0 ? 0 : effect / standardError;
  return {
    effect,
    standardError,
    interval: [
      alternative === 'less' ? -Infinity : effect - halfWidth,
      alternative === 'greater' ? Infinity : effect + halfWidth,
    ],
    p: boundary.p(alternative === 'less' ? -z : z),
  };
}
