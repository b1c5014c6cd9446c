import { useEffect, useState } from 'preact/hooks';
import { queryText, type Query } from './api.js';

/** Where the user is. It is kept in the fragment, so every view has a link, and the server needs one page. */
export interface Route {
  page: string;
  name: string;
  tab: string;
  query: Record<string, string | undefined>;
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function currentRoute(): Route {
  const [path = '', search] = location.hash.replace(/^#\/?/, '').split('?');
  const [page, name = '', tab] = path.split('/').map(decode);
  const query = Object.fromEntries(new URLSearchParams(search));
  return { page: page || 'experiments', name, tab: tab || 'results', query };
}

export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    const follow = (): void => setRoute(currentRoute());
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  return route;
}

export function experimentLink(name: string, tab = 'results', query: Query = {}): string {
  return `#/experiments/${encodeURIComponent(name)}/${tab}${queryText(query)}`;
}
