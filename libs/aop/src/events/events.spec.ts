import { setImmediate as tick } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { AopEvents, type AopEvent } from 'nestjs-weft';

afterEach(() => jest.restoreAllMocks());

describe('AopEvents', () => {
  it('logs a listener that throws or rejects, and still tells the next', async () => {
    const logged = jest.spyOn(Logger.prototype, 'error').mockImplementation(() => undefined);
    const events = new AopEvents();
    const heard: AopEvent[] = [];
    events.subscribe(() => {
      throw new Error('thrown');
    });
    events.subscribe(() => Promise.reject(new Error('rejected')));
    events.subscribe((event) => heard.push(event));
    events.emit({ type: 'miss', method: 'Rates.of', name: 'rates' });
    await tick();
    expect(heard).toHaveLength(1);
    expect(logged.mock.calls.map(([, stack]) => stack)).toEqual([
      expect.stringContaining('thrown'),
      expect.stringContaining('rejected'),
    ]);
  });
});
