import type { VNode } from 'preact';
import type { TrialResults } from '../data/types.js';
import type { Tone } from './badges.js';
import { plural } from './format.js';

const TRIAL_COLOURS = 5;

/** The CSS variable of an arm's colour. The control is at index 0. */
export function colourOf(index: number): string {
  return `--arm-${index === 0 ? 0 : ((index - 1) % TRIAL_COLOURS) + 1}`;
}

export function Arm({ name, index }: { name: string; index: number }): VNode {
  return (
    <span class="arm">
      <i style={{ background: `var(${colourOf(index)})` }} />
      {name}
    </span>
  );
}

/** Decoration: its number always stands beside it. */
export function Meter({ fraction, tone = 'info' }: { fraction: number; tone?: Tone }): VNode {
  return (
    <span class={`bar ${tone}`} aria-hidden="true">
      <i style={{ width: `${fraction * 100}%` }} />
    </span>
  );
}

export function SplitBar({ trials }: { trials: TrialResults[] }): VNode {
  const parts = trials.map(({ key, users }) => `${key}: ${plural(users, 'user')}`);
  return (
    <span class="bar split" role="img" aria-label={parts.join(', ')}>
      {trials.map(
        ({ key, users }, index) =>
          users > 0 && (
            <i
              key={key}
              title={parts[index]}
              style={{ flexGrow: users, background: `var(${colourOf(index)})` }}
            />
          ),
      )}
    </span>
  );
}
