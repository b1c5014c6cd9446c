import type { VNode } from 'preact';
import type { Action } from '../actions/action.js';
import { editSettings, restoreVersion } from '../actions/settings.js';
import { experimentLink, type Route } from '../data/route.js';
import type { ExperimentView, VersionsView } from '../data/types.js';
import { useView } from '../data/use-view.js';
import { Badge } from '../ui/badges.js';
import { Await, Card, Empty, Json, Pager, Time } from '../ui/layout.js';

interface Props {
  experiment: ExperimentView;
  query: Route['query'];
  /** Absent for a viewer. */
  begin?: (action: Action) => void;
}

function Diff({
  diff,
  versions,
  props,
}: Required<Pick<VersionsView, 'diff' | 'versions'>> & { props: Props }): VNode {
  const { from, to, changes } = diff;
  const numbers = new Set([...versions.map(({ versionNumber }) => versionNumber), from, 0]);
  const compareWith = (other: string): void => {
    location.hash = experimentLink(props.experiment.experimentName, 'versions', {
      ...props.query,
      from: other,
      to,
    });
  };
  const chooser = (
    <label class="row">
      Compared with
      <select value={from} onChange={(event) => compareWith(event.currentTarget.value)}>
        {[...numbers]
          .sort((a, b) => b - a)
          .map((each) => (
            <option key={each} value={each}>
              {each === 0 ? 'no version' : `version ${each}`}
            </option>
          ))}
      </select>
    </label>
  );
  return (
    <Card title={`Changes in version ${to}`} aside={chooser}>
      {changes.length === 0 && <Empty title="No difference">Both have the same settings.</Empty>}
      <ul class="entries diff">
        {changes.map(({ path, type, oldValue, newValue }) => (
          <li key={path}>
            <code>{path}</code>
            {type !== 'added' && <del class="bad">{JSON.stringify(oldValue)}</del>}
            {type !== 'removed' && <ins class="good">{JSON.stringify(newValue)}</ins>}
          </li>
        ))}
      </ul>
    </Card>
  );
}

export function Versions(props: Props): VNode {
  const { experiment, query } = props;
  const { experimentName: name, versionNumber: latest } = experiment;
  const { cursor, from, to } = query;
  const begin = experiment.state === 'Archived' || !experiment.node ? undefined : props.begin;
  const view = useView('versions', { name, cursor, from, to });
  return (
    <Await view={view}>
      {({ versions, nextCursor, diff }) => (
        <div class="columns start">
          <Card
            title="Versions"
            aside={begin && <button onClick={() => begin(editSettings(experiment))}>New version</button>}
          >
            {versions.length === 0 && (
              <Empty title="No stored versions">The settings come from the code and the file.</Empty>
            )}
            <ol class="entries">
              {versions.map(({ versionNumber: number, changeDescription, createdBy, createdAt }) => (
                <li key={number} class={number === diff?.to ? 'heading chosen' : 'heading'}>
                  <div>
                    <p class="row">
                      <a
                        href={experimentLink(name, 'versions', { cursor, to: number })}
                        aria-current={number === diff?.to}
                      >
                        Version {number}
                      </a>
                      {number === latest && <Badge tone="info">In force</Badge>}
                    </p>
                    <p class="quote">{changeDescription}</p>
                    <small>
                      {createdBy} · <Time at={createdAt} />
                    </small>
                  </div>
                  {begin && number !== latest && (
                    <button
                      aria-label={`Restore version ${number}`}
                      onClick={() => begin(restoreVersion(experiment, number))}
                    >
                      Restore
                    </button>
                  )}
                </li>
              ))}
            </ol>
            <Pager
              first={cursor && experimentLink(name, 'versions')}
              next={nextCursor && experimentLink(name, 'versions', { cursor: nextCursor })}
            />
          </Card>
          <div class="stack">
            {diff && <Diff diff={diff} versions={versions} props={props} />}
            <Card title="Settings in force" aside="Code, file and latest version, merged">
              <div class="inset">
                <Json value={experiment.settings} />
              </div>
            </Card>
          </div>
        </div>
      )}
    </Await>
  );
}
