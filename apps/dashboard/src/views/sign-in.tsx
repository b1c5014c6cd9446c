import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { hasToken, read, setToken, type RequestError } from '../data/api.js';
import { refresh } from '../data/use-view.js';
import { Notice, Title } from '../ui/layout.js';

export function SignIn({ refusal }: { refusal: RequestError }): VNode {
  const [problem, setProblem] = useState(hasToken() ? 'Your token is no longer accepted.' : undefined);

  async function submit(form: HTMLFormElement): Promise<void> {
    const token = (new FormData(form).get('token') as string).trim().replace(/^Bearer\s+/i, '');
    if (!/^[!-~]+$/.test(token)) return setProblem('A token has no spaces, and only ASCII characters.');
    setToken(token);
    await read('session').then(refresh, ({ status, message }: RequestError) => {
      setToken(undefined);
      setProblem(status === 401 ? 'The app did not accept this token.' : message);
    });
  }

  return (
    <form
      class="card form sign-in"
      onSubmit={(event) => {
        event.preventDefault();
        void submit(event.currentTarget);
      }}
    >
      <Title text="Sign in" />
      <p class="muted">
        Sign in to the app in this browser, or paste a bearer token. It is kept in this tab only.
      </p>
      {problem ? (
        <Notice tone="bad">{problem}</Notice>
      ) : (
        refusal.status === 403 && <Notice tone="warn">The app refused you: {refusal.message}</Notice>
      )}
      <label>
        Bearer token
        <input name="token" type="password" autocomplete="off" required autofocus />
      </label>
      <button class="primary">Sign in</button>
    </form>
  );
}
