import { hash } from 'node:crypto';

/** A user's place from 0 to 100, as all of Microsoft's libraries compute it. */
export function percentileOf(userId: string | undefined, hint: string): number {
  // A digest as text costs a third of what a Buffer does.
  const digest = hash('sha256', `${userId ?? ''}\n${hint}`, 'binary');
  const marker =
    digest.charCodeAt(0) |
    (digest.charCodeAt(1) << 8) |
    (digest.charCodeAt(2) << 16) |
    (digest.charCodeAt(3) << 24);
  return ((marker >>> 0) / 0xff_ff_ff_ff) * 100;
}

export function isInRollout(userId: string | undefined, hint: string, percentage: number): boolean {
  return percentage === 100 || (percentage > 0 && percentileOf(userId, hint) < percentage);
}
