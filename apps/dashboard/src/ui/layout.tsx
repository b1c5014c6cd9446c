import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { Loaded } from '../data/use-view.js';
import type { Tone } from './badges.js';
import { ago, moment } from './format.js';

interface Parent {
  children?: ComponentChildren;
}

/** Names the tab, and takes the focus from a link that has left the page, so that the keyboard goes on from here. */
export function Title({ text }: { text: string }): VNode {
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => {
    document.title = `${text} · Weft`;
    if (location.hash && document.activeElement === document.body) heading.current?.focus();
  }, [text]);
  return (
    <h1 ref={heading} tabIndex={-1}>
      {text}
    </h1>
  );
}

export function Card({
  title,
  aside,
  children,
}: Parent & { title: string; aside?: ComponentChildren }): VNode {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {aside && <div class="row muted">{aside}</div>}
      </header>
      {children}
    </section>
  );
}

export function Notice({ tone, children }: Parent & { tone: Tone }): VNode {
  return (
    <p class={`notice ${tone}`} role={tone === 'bad' ? 'alert' : 'status'}>
      {children}
    </p>
  );
}

export function Empty({ title, children }: Parent & { title: string }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

export function Time({ at }: { at: string }): VNode {
  return (
    <time dateTime={at} title={moment(at)}>
      {ago(at)}
    </time>
  );
}

export function Json({ value }: { value: unknown }): VNode {
  return <pre>{JSON.stringify(value, undefined, 2) ?? 'undefined'}</pre>;
}

export function Pager({ first, next }: { first?: string | false; next?: string | false }): VNode | null {
  if (!first && !next) return null;
  return (
    <nav class="pager" aria-label="Pages">
      {first && <a href={first}>First page</a>}
      {next && <a href={next}>Next page</a>}
    </nav>
  );
}

/** The loading and error states of a view. What was last read stays, marked as old, while the app is away. */
export function Await<Data>(props: {
  view: Loaded<Data>;
  children(this: void, data: Data): ComponentChildren;
}): VNode {
  const { data, error } = props.view;
  if (data !== undefined) {
    return (
      <>
        {error && <Notice tone="warn">{error.message} This is the last that was read. Trying again…</Notice>}
        {props.children(data)}
      </>
    );
  }
  if (error === undefined) {
    return (
      <div class="card loading" role="status" aria-label="Loading">
        <i />
        <i />
        <i />
      </div>
    );
  }
  return (
    <div class="card" role="alert">
      <Empty title={error.status === 404 ? 'Not found' : 'This could not be loaded'}>
        {error.message} {error.status !== 404 && 'Trying again…'}
      </Empty>
    </div>
  );
}
