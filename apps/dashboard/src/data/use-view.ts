import { useEffect, useState } from 'preact/hooks';
import { queryText, read, type Query, type RequestError, type Views } from './api.js';

export interface Loaded<Data> {
  /** The last good answer, which stays while the app cannot be reached. */
  data?: Data;
  error?: RequestError;
}

const REFRESH = 'weft:refresh';
const INTERVAL = 2000;

/** Reads every view on the screen again now. */
export function refresh(): void {
  document.dispatchEvent(new Event(REFRESH));
}

/** Reads a view, and again after each pause while the tab is visible. */
export function useView<View extends keyof Views>(
  view: View,
  query: Query = {},
  interval = INTERVAL,
): Loaded<Views[View]> {
  const [loaded, setLoaded] = useState<Loaded<Views[View]>>({});

  useEffect(() => {
    let timer: number | undefined;
    let latest = 0;
    let data: Views[View] | undefined;
    const load = async (): Promise<void> => {
      const turn = ++latest;
      clearTimeout(timer);
      const next = await read(view, query).then(
        (data): Loaded<Views[View]> => ({ data }),
        (error: RequestError): Loaded<Views[View]> => ({ error }),
      );
      // An answer to an earlier request may be from before a change.
      if (turn !== latest) return;
      const status = next.error?.status;
      const isPassing = status === 0 || status === 429 || Number(status) >= 500;
      if (!isPassing) data = next.data;
      setLoaded({ data, error: next.error });
      timer = window.setTimeout(loadIfVisible, next.error ? Math.min(interval, INTERVAL) : interval);
    };
    const loadIfVisible = (): void => void (document.hidden || load());
    const listening = new AbortController();
    for (const event of [REFRESH, 'visibilitychange'])
      document.addEventListener(event, loadIfVisible, listening);
    void load();
    return () => {
      latest++;
      clearTimeout(timer);
      listening.abort();
    };
  }, [view, queryText(query)]);

  return loaded;
}
