import { once } from 'node:events';
import { connect, createServer } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { oneUseArgumentsOf } from './one-use-arguments.js';

it('knows an HTTP/2 response, and whether it has begun', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = connect(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  try {
    client.request().resume();
    const [, response] = await once(server, 'request');
    const find = () => oneUseArgumentsOf({ args: [response], joinPoint: {} } as never);
    expect(find()).toEqual([{ index: 0, kind: 'response', spent: false }]);
    response.end('done');
    expect(find()).toEqual([{ index: 0, kind: 'response', spent: true }]);
  } finally {
    client.close();
    await new Promise((resolve) => server.close(resolve));
  }
});
