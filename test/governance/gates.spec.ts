import { Injectable, Module } from '@nestjs/common';
import { type ApprovalGate, type GateContext, type GateOptions } from 'nestjs-weft/governance';
import { fail, fixed, never, reason, refusal, startNode, type NodeOptions } from './harness.js';

describe('gates', () => {
  const pending = async (gate: Partial<GateOptions>, options?: NodeOptions) => {
    const gates = [{ from: 'PendingApproval', to: 'Approved', ...gate } as GateOptions];
    const node = await startNode({ gates, ...options });
    await node.walk('pricing', 'PendingApproval');
    const approveAs = (id: string, ...roles: string[]) =>
      node.as(id, 'operator', ...roles).approve('pricing');
    const isOpen = async () => (await node.operator.evaluateApprovals('pricing')).approved;
    return { ...node, approveAs, isOpen };
  };

  test('an automatic gate approves, and says so', async () => {
    const { operator } = await pending({ type: 'automatic', name: 'ci' });
    const { gates } = await operator.transition('pricing', 'Approved', { reason });
    expect(gates).toMatchObject([{ gateName: 'ci', status: 'approved' }]);
  });

  test('a role gate lets only that role through, and only guards what it names', async () => {
    const { walk, as } = await pending({ type: 'role', roles: ['approver'], only: ['pricing'] });
    await expect(walk('pricing', 'Approved')).rejects.toMatchObject(refusal(403, 'role approver'));
    await walk('search', 'PendingApproval', 'Approved');
    await as('ann', 'operator', 'approver').transition('pricing', 'Approved', { reason });
  });

  test('a manual gate counts each person once, and neither author', async () => {
    const { as, approveAs, walk } = await pending({ type: 'manual', approvals: 2 });
    await as('eve', 'operator').createVersion('pricing', { configuration: {}, changeDescription: reason });
    for (const id of ['olga', 'eve', 'ann', 'ann']) await approveAs(id);
    await expect(walk('pricing', 'Approved')).rejects.toMatchObject(refusal(403, /pending.*1 of 2/));
    await approveAs('ben');
    await walk('pricing', 'Approved');
  });

  test('a manual gate can count the author, or only a role', async () => {
    const { approveAs, isOpen } = await pending({ type: 'manual', allowAuthor: true, roles: ['lead'] });
    await approveAs('ann');
    expect(await isOpen()).toBe(false);
    await approveAs('olga', 'lead');
    expect(await isOpen()).toBe(true);
  });

  test('approvals are void after a new version, and after a return to Draft', async () => {
    const { approveAs, isOpen, store, walk } = await pending({ type: 'manual' });
    await approveAs('ann');
    await store(fixed('dear'));
    await store({});
    expect(await isOpen()).toBe(false);
    await approveAs('ann');
    expect(await isOpen()).toBe(true);
    await walk('pricing', 'Draft', 'PendingApproval');
    expect(await isOpen()).toBe(false);
  });

  test('one approval opens one manual gate', async () => {
    const { approveAs, walk } = await pending({
      type: 'manual',
      from: undefined,
      to: ['Approved', 'Running'],
    });
    await approveAs('ann');
    await walk('pricing', 'Approved');
    await expect(walk('pricing', 'Running')).rejects.toMatchObject(refusal(403));
  });

  test.each([true, false])("the app's own gate reads the metadata (as a provider: %s)", async (provided) => {
    @Injectable()
    class Tickets {
      open = ['T-1'];
    }
    @Injectable()
    class TicketGate implements ApprovalGate {
      constructor(private readonly tickets: Tickets) {}

      async evaluate({ metadata }: GateContext) {
        const found = this.tickets.open.includes(metadata.ticket as string);
        return found ? { status: 'approved' as const } : { status: 'pending' as const, reason: 'No ticket.' };
      }
    }
    @Module({ providers: provided ? [Tickets, TicketGate] : [Tickets] })
    class TicketsModule {}

    const { operator, walk } = await pending(
      { type: 'custom', provider: TicketGate },
      { imports: [TicketsModule] },
    );
    await expect(walk('pricing', 'Approved')).rejects.toMatchObject(refusal(403, /TicketGate.*No ticket/));
    await operator.transition('pricing', 'Approved', { reason, metadata: { ticket: 'T-1' } });
  });

  test.each([fail, never, () => true, () => ({ status: 'yes' })])(
    'a faulty gate blocks (%#)',
    async (evaluate) => {
      const { walk } = await pending({ type: 'custom', evaluate: evaluate as never }, { checkTimeout: 20 });
      await expect(walk('pricing', 'Approved')).rejects.toMatchObject(refusal(403, /^(?!.*secret).*failed/));
    },
  );

  test('a transition loses if the settings change while its gate thinks', async () => {
    const node = await pending({
      type: 'custom',
      evaluate: async (): Promise<{ status: 'approved' }> => {
        await node.store(fixed('dear'));
        return { status: 'approved' };
      },
    });
    await expect(node.walk('pricing', 'Approved')).rejects.toMatchObject(refusal(409, 'has changed'));
  });
});
