import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { refresh } from '../data/use-view.js';
import { Notice } from '../ui/layout.js';
import type { Action, Outcome } from './action.js';

interface Props {
  action: Action;
  onDone(this: void, outcome: Outcome): void;
  onClose(this: void): void;
}

export function ActionDialog({ action, onDone, onClose }: Props): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [isBusy, setBusy] = useState(false);
  const [problem, setProblem] = useState<string>();
  useLayoutEffect(() => dialog.current!.showModal(), []);

  async function submit(form: FormData): Promise<void> {
    const field = (name: string): string => ((form.get(name) as string | null) ?? '').trim();
    if (isBusy) return;
    if (field('reason') === '') return setProblem('Give a reason. It goes into the history.');
    setBusy(true);
    setProblem(undefined);
    try {
      onDone(await action.run(field('reason'), field));
      dialog.current?.close();
    } catch (error) {
      const { message } = error as Error;
      // Escape closes the dialog also while its request is under way, and the refusal must still be seen.
      if (dialog.current?.open) setProblem(message);
      else onDone({ message: `${action.title}:`, warnings: [message] });
    } finally {
      setBusy(false);
      refresh();
    }
  }

  return (
    <dialog ref={dialog} class="card" aria-labelledby="action-title" onClose={onClose}>
      <form
        class="form"
        onSubmit={(event) => {
          event.preventDefault();
          void submit(new FormData(event.currentTarget));
        }}
      >
        <div>
          <h2 id="action-title">{action.title}</h2>
          <p class="muted">{action.explanation}</p>
        </div>
        {action.fields}
        <label>
          Reason
          <input name="reason" required maxLength={2000} autocomplete="off" />
        </label>
        {problem && <Notice tone="bad">{problem}</Notice>}
        <footer class="row">
          <button type="button" onClick={() => dialog.current!.close()}>
            Cancel
          </button>
          <button class={action.isDangerous ? 'primary danger' : 'primary'} aria-disabled={isBusy}>
            {action.confirm}
          </button>
        </footer>
      </form>
    </dialog>
  );
}
