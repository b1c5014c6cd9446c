import type { VNode } from 'preact';
import type { PluginsView, RuntimeView } from '../data/types.js';
import { useView } from '../data/use-view.js';
import { Badge } from '../ui/badges.js';
import { Meter } from '../ui/bars.js';
import { duration, number, percent, plural, words } from '../ui/format.js';
import { Await, Card, Empty, Notice, Time, Title } from '../ui/layout.js';
import { Table } from '../ui/table.js';

function Breakers({ circuits, circuitsLeftOut }: RuntimeView): VNode {
  return (
    <Card
      title="Circuit breakers"
      aside={circuitsLeftOut > 0 && `${plural(circuitsLeftOut, 'more circuit')} not shown`}
    >
      {circuits.length === 0 ? (
        <Empty title="No breakers">
          A method with <code>@CircuitBreaker()</code> appears here.
        </Empty>
      ) : (
        <Table
          rows={circuits}
          keyOf={({ name, key, trial }) => JSON.stringify([name, key, trial])}
          columns={[
            {
              title: 'Breaker',
              cell: ({ name, methods }) => (
                <>
                  <code>{name}</code>
                  <small>{methods.filter((method) => method !== name).join(', ')}</small>
                </>
              ),
            },
            {
              title: 'State',
              cell: ({ state, forced, retryAfter }) => (
                <span class="row">
                  <Badge tone={state === 'closed' ? 'good' : state === 'open' ? 'bad' : 'warn'}>
                    {forced ? 'Forced open' : words(state)}
                  </Badge>
                  {Boolean(retryAfter) && <span class="muted">probes in {duration(retryAfter!)}</span>}
                </span>
              ),
            },
            { title: 'Trial', cell: ({ trial }) => trial ?? '–' },
            { title: 'Key', cell: ({ key }) => key ?? '–' },
            { title: 'Recent calls', kind: 'number', cell: ({ calls }) => number(calls) },
            { title: 'Failures', kind: 'number', cell: ({ failures }) => number(failures) },
          ]}
        />
      )}
    </Card>
  );
}

function Caches({ caches }: RuntimeView): VNode {
  return (
    <Card title="Caches">
      {caches.length === 0 ? (
        <Empty title="No caches">
          A method with <code>@Cache()</code> appears here.
        </Empty>
      ) : (
        <Table
          rows={caches}
          keyOf={({ name }) => name}
          columns={[
            { title: 'Cache', cell: ({ name }) => <code>{name}</code> },
            {
              title: 'Hit rate',
              kind: 'wide',
              cell: ({ hits, misses }) =>
                hits + misses === 0 ? (
                  <span class="muted">No calls yet</span>
                ) : (
                  <>
                    {percent(hits / (hits + misses))}
                    <Meter fraction={hits / (hits + misses)} tone="good" />
                  </>
                ),
            },
            { title: 'Hits', kind: 'number', cell: ({ hits }) => number(hits) },
            { title: 'Stale hits', kind: 'number', cell: ({ staleHits }) => number(staleHits) },
            { title: 'Misses', kind: 'number', cell: ({ misses }) => number(misses) },
            { title: 'Bypassed', kind: 'number', cell: ({ bypassed }) => number(bypassed) },
            { title: 'Entries', kind: 'number', cell: ({ entries }) => number(entries) },
          ]}
        />
      )}
    </Card>
  );
}

function Plugins({ view }: { view: PluginsView | undefined }): VNode {
  const rows = Object.entries(view?.plugins ?? {}).map(([id, plugin]) => ({ id, ...plugin }));
  return (
    <Card title="Plugins">
      {view?.failedLoads.map(({ id, folder, reason, at }, index) => (
        <Notice key={index} tone="bad">
          <strong>{id ?? folder}</strong> failed to load <Time at={at} />. {reason}
        </Notice>
      ))}
      {rows.length === 0 ? (
        <Empty title="No plugins are loaded">
          <code>PluginsModule</code> loads trials into a running app.
        </Empty>
      ) : (
        <Table
          rows={rows}
          keyOf={({ id }) => id}
          columns={[
            { title: 'Plugin', cell: ({ id }) => <code>{id}</code> },
            {
              title: 'State',
              cell: ({ state, healthy, reason }) => (
                <>
                  <Badge tone={healthy ? 'good' : 'bad'}>{healthy ? words(state) : 'Unhealthy'}</Badge>
                  <small>{reason}</small>
                </>
              ),
            },
            { title: 'Version', cell: ({ version }) => version },
            { title: 'Isolation', cell: ({ isolation }) => isolation },
            { title: 'Loaded', cell: ({ loadedAt }) => <Time at={loadedAt} /> },
            { title: 'Reloads', kind: 'number', cell: ({ reloads }) => reloads },
            { title: 'Restarts', kind: 'number', cell: ({ restarts }) => restarts },
          ]}
        />
      )}
    </Card>
  );
}

export function Runtime(): VNode {
  const view = useView('runtime');
  return (
    <>
      <header>
        <Title text="Runtime" />
        <p class="muted">As the process that answered sees it, since it started.</p>
      </header>
      <Await view={view}>
        {(runtime) => (
          <>
            <Breakers {...runtime} />
            <Caches {...runtime} />
            <Plugins view={runtime.plugins} />
          </>
        )}
      </Await>
    </>
  );
}
