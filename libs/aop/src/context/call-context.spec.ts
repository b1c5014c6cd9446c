import { currentContext, peekContext, runWithContext } from 'nestjs-weft';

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
