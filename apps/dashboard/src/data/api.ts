import type * as Data from './types.js';

export interface Views {
  session: Data.SessionView;
  overview: Data.OverviewView;
  experiment: Data.ExperimentView;
  results: Data.ResultsView;
  history: Data.LogPage<'entries', Data.AuditLogEntry>;
  versions: Data.VersionsView;
  runtime: Data.RuntimeView;
  methods: Data.MethodsView;
}

interface Changes {
  transition: Data.TransitionAnswer;
  version: Data.VersionAnswer;
  rollback: Data.VersionAnswer;
  gates: Data.GateReport;
  approve: Data.Approval;
  kill: Data.KillAnswer;
  revive: Data.KillAnswer;
}

export type Query = Record<string, string | number | undefined>;

/** A request that failed. The status is 0 if no answer came. */
export class RequestError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }

  get isRefusal(): boolean {
    return this.status === 401 || this.status === 403;
  }
}

const BASE = location.pathname.replace(/\/$/, '');
const TOKEN_KEY = `weft-token:${BASE}`;
const LONGEST_WAIT = 30_000;

/** Lasts as long as the tab. Where the browser refuses storage, it lasts until a reload. */
let token = inStorage((storage) => storage.getItem(TOKEN_KEY)) ?? undefined;

function inStorage<Result>(use: (storage: Storage) => Result): Result | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

export function hasToken(): boolean {
  return token !== undefined;
}

export function setToken(value: string | undefined): void {
  token = value;
  inStorage((storage) => (value ? storage.setItem(TOKEN_KEY, value) : storage.removeItem(TOKEN_KEY)));
}

export function queryText(query: Query): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== '');
  return given.length === 0 ? '' : `?${new URLSearchParams(given as string[][])}`;
}

async function request<Answer>(path: string, body?: object): Promise<Answer> {
  const response = await fetch(`${location.origin}${BASE}/${path}`, {
    headers: {
      accept: 'application/json',
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body && { 'content-type': 'application/json' }),
    },
    ...(body && { method: 'POST', body: JSON.stringify(body) }),
    redirect: 'manual',
    signal: AbortSignal.timeout(LONGEST_WAIT),
  }).catch(() => {
    const doubt = body ? ' The change may have been made: look at the history before you repeat it.' : '';
    throw new RequestError(0, `The app did not answer.${doubt}`);
  });
  // An app with a sign-in page of its own sends a stranger there.
  if (response.type === 'opaqueredirect') throw new RequestError(401, 'You are not signed in.');
  const answer = (await response.json().catch(() => undefined)) as { message?: unknown } | undefined;
  if (response.ok && answer) return answer as Answer;
  const { status } = response;
  const message =
    typeof answer?.message === 'string' ? answer.message : `The app answered with status ${status}.`;
  throw new RequestError(status, message);
}

export function read<View extends keyof Views>(view: View, query: Query = {}): Promise<Views[View]> {
  return request(`views/${view}${queryText(query)}`);
}

export function change<Kind extends keyof Changes>(
  kind: Kind,
  name: string,
  body: object,
): Promise<Changes[Kind]> {
  return request(`changes/${kind}${queryText({ name })}`, body);
}
