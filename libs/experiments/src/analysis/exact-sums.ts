import type { PairedSummary } from './summary.js';

const SCALE = 2 ** 64;

/** The square of anything larger could leave the range of a number. */
export const LARGEST_VALUE = 1e100;

export type StoredSums = [n: number, ...sums: string[]];

function toFixedPoint(value: number): bigint {
  return BigInt(Math.round(value * SCALE));
}

/**
 * Sums of a value `y` and a covariate `x`, as integers of 2⁻⁶⁴. Floats would lose the variance of large, close
 * values, and would drift each time that a user's old value is taken out for a new one.
 */
export class ExactSums {
  n = 0;
  private y = 0n;
  private yy = 0n;
  private x = 0n;
  private xx = 0n;
  private xy = 0n;

  static parse([n, ...stored]: StoredSums): ExactSums {
    const [y, yy, x, xx, xy] = stored.map(BigInt);
    return Object.assign(new ExactSums(), { n, y, yy, x, xx, xy });
  }

  /** A `sign` of -1 takes out what was added before. */
  add(value: number, covariate = 0, sign: 1 | -1 = 1): void {
    this.n += sign;
    if (value === 0 && covariate === 0) return;
    const y = toFixedPoint(value);
    const signedY = sign === 1 ? y : -y;
    this.y += signedY;
    this.yy += signedY * y;
    if (covariate === 0) return;
    const x = toFixedPoint(covariate);
    const signedX = sign === 1 ? x : -x;
    this.x += signedX;
    this.xx += signedX * x;
    this.xy += signedX * y;
  }

  /** Users beyond those that were added count as zeros. */
  summary(n = this.n): PairedSummary {
    const mean = (sum: bigint): number => (n === 0 ? 0 : Number(sum) / SCALE / n);
    const spread = (products: bigint, a: bigint, b: bigint): number =>
      n < 2 ? 0 : Number(BigInt(n) * products - a * b) / SCALE / SCALE / n / (n - 1);
    return {
      n,
      mean: mean(this.y),
      variance: spread(this.yy, this.y, this.y),
      covariateMean: mean(this.x),
      covariateVariance: spread(this.xx, this.x, this.x),
      covariance: spread(this.xy, this.x, this.y),
    };
  }

  toJSON(): StoredSums {
    return [this.n, ...[this.y, this.yy, this.x, this.xx, this.xy].map(String)];
  }
}
