import {
  Cancellation,
  currentContext,
  currentSignal,
  peekContext,
  runWithCancellation,
  runWithContext,
} from 'nestjs-weft';

describe('currentContext', () => {
  const { signal } = new AbortController();
  const given = {
    principal: { id: 'ann', roles: ['clerk'] },
    tenant: 'acme',
    attributes: { plan: 'pro' },
    signal,
  };
  const all = { ...given, identity: 'ann', groups: ['clerk'] };

  it('gives a spread copy every fact, so that a queued job can take them along', () => {
    const saved = runWithContext(given, () => ({ ...currentContext() }));
    expect(saved).toEqual(all);
    expect(runWithContext(saved, () => currentContext().principal)).toBe(given.principal);
  });

  it.each([currentContext, peekContext])('can be handed to runWithContext as %p gives it', (read) => {
    const saved = runWithContext(given, read);
    expect(runWithContext(saved, () => ({ ...currentContext() }))).toEqual(all);
  });
});

describe('currentSignal', () => {
  it('runs its listeners in the context of the call, whoever aborts it', () => {
    const cancellation = new Cancellation();
    const heard: unknown[] = [];
    const listener = () => heard.push(currentContext().identity, currentSignal()?.reason);
    runWithContext({ identity: 'ann' }, () =>
      runWithCancellation(cancellation, () => currentSignal()!.addEventListener('abort', listener)),
    );
    runWithContext({ identity: 'bob' }, () => cancellation.abort('too slow'));
    expect(heard).toEqual(['ann', 'too slow']);
  });
});
