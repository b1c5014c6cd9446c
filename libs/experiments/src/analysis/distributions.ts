// @ts-expect-error jstat ships no types, and none are published for it.
import untyped from 'jstat';

interface JStat {
  normal: {
    cdf(x: number, mean: number, deviation: number): number;
    inv(p: number, mean: number, deviation: number): number;
  };
  studentt: { inv(p: number, degrees: number): number };
  chisquare: { cdf(x: number, degrees: number): number };
  ibeta(x: number, a: number, b: number): number;
}

const jStat = untyped as JStat;

// Beyond this, jstat's series for Student's t lose more digits than the normal distribution differs by.
const NORMAL_FROM_DEGREES = 1e6;

export function normalCdf(z: number): number {
  if (Math.abs(z) > 40) return z > 0 ? 1 : 0;
  return jStat.normal.cdf(z, 0, 1);
}

export function normalQuantile(p: number): number {
  return jStat.normal.inv(p, 0, 1);
}

export function studentQuantile(p: number, degrees: number): number {
  return degrees > NORMAL_FROM_DEGREES ? normalQuantile(p) : jStat.studentt.inv(p, degrees);
}

/** The chance of a value at least as far from 0 as `t`. Infinite degrees give the normal distribution. */
export function twoSidedP(t: number, degrees = Infinity): number {
  if (degrees > NORMAL_FROM_DEGREES) return Math.min(1, 2 * normalCdf(-Math.abs(t)));
  return jStat.ibeta(degrees / (degrees + t * t), degrees / 2, 0.5);
}

export function chiSquareTail(statistic: number, degrees: number): number {
  return Math.max(0, 1 - jStat.chisquare.cdf(statistic, degrees));
}
