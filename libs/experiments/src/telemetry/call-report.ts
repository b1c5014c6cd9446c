export interface CallReport {
  fellBack(trial: string, error: unknown): void;
}
