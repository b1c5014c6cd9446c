import type { ComponentChildren, VNode } from 'preact';
import type { ExperimentSummary, LifecycleState, Verdict } from '../data/types.js';
import { words } from './format.js';

export type Tone = 'good' | 'bad' | 'warn' | 'info' | 'plain';

const STATE_TONES: Partial<Record<LifecycleState, Tone>> = {
  PendingApproval: 'warn',
  Approved: 'info',
  Running: 'good',
  Ramping: 'good',
  Paused: 'warn',
  RolledBack: 'bad',
  Rejected: 'bad',
};

export const VERDICTS: Record<Verdict, { tone: Tone; sign: string }> = {
  better: { tone: 'good', sign: '✓' },
  worse: { tone: 'bad', sign: '✕' },
  'not yet known': { tone: 'plain', sign: '?' },
  'not to be trusted': { tone: 'warn', sign: '!' },
};

export function Badge({ tone = 'plain', children }: { tone?: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function StateBadge({ state }: { state: LifecycleState }): VNode {
  return <span class={`badge dotted ${STATE_TONES[state] ?? 'plain'}`}>{words(state)}</span>;
}

export function StateBadges({
  experiment: { state, killed, problem },
}: {
  experiment: ExperimentSummary;
}): VNode {
  return (
    <span class="row">
      <StateBadge state={state} />
      {(killed.all || killed.trials.length > 0) && (
        <Badge tone="bad">{killed.all ? 'Killed' : 'Trial killed'}</Badge>
      )}
      {problem && <Badge tone="warn">Problem</Badge>}
    </span>
  );
}

export function VerdictBadge({ verdict }: { verdict: Verdict }): VNode {
  return <Badge tone={VERDICTS[verdict].tone}>{words(verdict)}</Badge>;
}
