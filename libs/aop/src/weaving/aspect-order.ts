/** The ranks of the built-in aspects. A lower rank runs first, in whatever order the decorators are written. */
export const AspectOrder = {
  Trace: 100,
  Log: 200,
  Audit: 300,
  Authorize: 400,
  FeatureGate: 430,
  Validate: 460,
  Fallback: 500,
  Idempotent: 550,
  CacheEvict: 600,
  Experiment: 700,
  Cache: 800,
  CachePut: 800,
  RateLimit: 900,
  Lock: 950,
  Retry: 1000,
  Hedge: 1100,
  CircuitBreaker: 1200,
  Bulkhead: 1300,
  TimeLimit: 1400,
  /** The rank of an aspect that sets none: innermost, next to the method. */
  Default: 2000,
} as const;
