/** One evaluation of a flag that has `telemetry: { enabled: true }`. */
export interface FlagEvaluation {
  readonly flag: string;
  readonly enabled: boolean;
  /** The name of the variant, if the flag allocated one. */
  readonly variant: string | undefined;
  /** Whom it was evaluated for. */
  readonly userId: string | undefined;
  /** The flag's `telemetry.metadata`. */
  readonly metadata: Readonly<Record<string, unknown>>;
  /** Milliseconds since the epoch. */
  readonly timestamp: number;
}
