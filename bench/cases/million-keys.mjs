import assert from 'node:assert/strict';
import { heldMegabytes, syncService, woven } from '../harness.mjs';

export function millionKeys(what, decorator) {
  async function ours() {
    const [service] = await woven(syncService, () => [decorator()]);
    return heldMegabytes(() => {
      for (let key = 0; key < 1_000_000; key++) assert.equal(service.run(key), key + 1);
      return service;
    });
  }
  return {
    title: `A million keys through ${what}`,
    peerName: 'the bound',
    target: 1,
    unit: 'MB',
    sides: { ours, peer: () => 64 },
  };
}
