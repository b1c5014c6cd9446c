import type { VNode } from 'preact';
import { experimentLink } from '../data/route.js';
import type { ExperimentResults, ExperimentView, ResultsView } from '../data/types.js';
import { useView } from '../data/use-view.js';
import { VERDICTS } from '../ui/badges.js';
import { moment, number, percent, plural, words } from '../ui/format.js';
import { Await, Card, Empty, Notice } from '../ui/layout.js';
import { Effects } from './effects.js';
import { Guardrails } from './guardrails.js';
import { Ramp } from './ramp.js';
import { Calls, Trials } from './trials.js';

const TESTS = {
  sequential: 'sequential intervals: look at any time',
  fixed: 'intervals for one planned look',
};

function Phases({ results, name }: { results: ExperimentResults; name: string }): VNode {
  const { phases, phase } = results;
  return (
    <nav class="phases" aria-label="Phases">
      Phase
      {phases.map(({ number: each, users, startedAt }) => (
        <a
          key={each}
          href={experimentLink(name, 'results', { phase: each })}
          title={`${plural(users, 'user')}, from ${moment(startedAt)}`}
          aria-current={each === phase ? 'page' : undefined}
        >
          {each}
        </a>
      ))}
    </nav>
  );
}

function Verdict({ view: { results, lastCompared }, name }: { view: ResultsView; name: string }): VNode {
  const { verdict, reason, test, alpha } = lastCompared ?? results;
  const { tone, sign } = VERDICTS[verdict];
  return (
    <section class={`card verdict ${tone}`} aria-label="Verdict">
      <span class="sign" aria-hidden="true">
        {sign}
      </span>
      <div>
        <h2>{words(verdict)}</h2>
        <p>{reason}</p>
        <small>
          {test !== 'none' && `${percent(1 - alpha)} ${TESTS[test]}. `}
          {lastCompared &&
            `The verdict and the effects are of phase ${lastCompared.phase}: this one has no control.`}
        </small>
      </div>
      {results.phases.some((each) => each.number !== results.phase) && (
        <Phases results={results} name={name} />
      )}
    </section>
  );
}

function Losses({
  results: { dropped, refused, switchedUsers },
}: {
  results: ExperimentResults;
}): VNode | null {
  const losses = [
    dropped > 0 && `Records dropped because a bound was reached: ${number(dropped)}.`,
    refused > 0 && `Tracked values that were not finite numbers: ${number(refused)}.`,
    switchedUsers > 0 && `Users who met more than one trial: ${number(switchedUsers)}.`,
  ].filter(Boolean);
  return losses.length > 0 ? <Notice tone="warn">{losses.join(' ')}</Notice> : null;
}

export function Results({ experiment, phase }: { experiment: ExperimentView; phase?: string }): VNode {
  const name = experiment.experimentName;
  const loaded = useView('results', { name, phase });
  return (
    <Await view={loaded}>
      {(view) => {
        const { results, lastCompared: compared = results } = view;
        const hasUsers = compared.trials.some(({ users }) => users > 0);
        return (
          <>
            {(hasUsers || results.phases.some(({ users }) => users > 0)) && (
              <Verdict view={view} name={name} />
            )}
            <Losses results={results} />
            <div class={results.ramp ? 'columns uneven' : undefined}>
              {!hasUsers && !phase && experiment.node?.calls ? (
                <Calls {...experiment.node} />
              ) : (
                <Trials results={results} experiment={experiment} />
              )}
              {results.ramp && <Ramp ramp={results.ramp} />}
            </div>
            {hasUsers ? (
              <>
                <Effects results={compared} />
                <Guardrails results={compared} />
              </>
            ) : (
              <Card title="Effects">
                <Empty title="No users yet">
                  {experiment.settings.shadow
                    ? 'A shadowed trial serves nobody. Its comparison with the control is under Shadow.'
                    : 'Results appear once the experiment is running or ramping, and callers with an identity enter it.'}
                </Empty>
              </Card>
            )}
          </>
        );
      }}
    </Await>
  );
}
