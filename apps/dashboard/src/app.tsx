import type { VNode } from 'preact';
import { useErrorBoundary } from 'preact/hooks';
import { hasToken, setToken } from './data/api.js';
import { useRoute, type Route } from './data/route.js';
import type { SessionView } from './data/types.js';
import { refresh, useView } from './data/use-view.js';
import { Experiment } from './experiment/experiment.js';
import { Badge } from './ui/badges.js';
import { Await, Empty, Notice } from './ui/layout.js';
import { Methods } from './views/methods.js';
import { Overview } from './views/overview.js';
import { Runtime } from './views/runtime.js';
import { SignIn } from './views/sign-in.js';

const PAGES = { experiments: 'Experiments', runtime: 'Runtime', methods: 'Methods' };
const ICON = document.querySelector<HTMLLinkElement>('link[rel=icon]')!.href;

function Page({ route, session }: { route: Route; session: SessionView }): VNode {
  const [failure] = useErrorBoundary();
  if (failure) return <Empty title="This view could not be shown">Reload the page. {String(failure)}</Empty>;
  if (route.page === 'runtime') return <Runtime />;
  if (route.page === 'methods') return <Methods />;
  if (route.page !== 'experiments') return <Empty title="Not found">The dashboard has no such page.</Empty>;
  if (route.name === '') return <Overview cursor={route.query.cursor} />;
  return <Experiment route={route} mayWrite={session.mayWrite} />;
}

function skipToContent(event: Event): void {
  event.preventDefault();
  document.querySelector('main')!.focus();
}

function signOut(): void {
  setToken(undefined);
  refresh();
}

export function App(): VNode {
  const route = useRoute();
  const view = useView('session', {}, 5000);
  const { data: session, error } = view;
  return (
    <>
      <a class="skip" href="#/" onClick={skipToContent}>
        Skip to content
      </a>
      <header class="top">
        <a class="brand" href="#/">
          <img src={ICON} alt="" width={26} height={26} />
          Weft
        </a>
        {session && (
          <>
            <nav class="tabs" aria-label="Main">
              {Object.entries(PAGES).map(([page, title]) => (
                <a key={page} href={`#/${page}`} aria-current={page === route.page ? 'page' : undefined}>
                  {title}
                </a>
              ))}
            </nav>
            <div class="row who">
              <span class={`live ${error ? 'warn' : 'good'}`}>{error ? 'Offline' : 'Live'}</span>
              <span class="actor">{session.actor}</span>
              {!session.mayWrite && <Badge>Read only</Badge>}
              {hasToken() && (
                <a href="#/" onClick={signOut}>
                  Sign out
                </a>
              )}
            </div>
          </>
        )}
      </header>
      <main tabIndex={-1}>
        {session?.isDatabaseDown && (
          <Notice tone="bad">
            <strong>The governance database is unavailable.</strong> Calls are routed by the last known state.
            A kill still takes effect on this node; other changes are refused.
          </Notice>
        )}
        {error?.isRefusal ? (
          <SignIn refusal={error} />
        ) : session ? (
          <Page key={`${route.page}/${route.name}`} route={route} session={session} />
        ) : (
          <Await view={view}>{() => null}</Await>
        )}
      </main>
    </>
  );
}
