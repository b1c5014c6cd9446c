/** Three digits that matter, and every digit before the point. */
export function formatNumber(value: number): string {
  if (!Number.isFinite(value)) return 'unbounded';
  return String(Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3)));
}
