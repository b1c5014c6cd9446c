// Sends a fixed number of requests to a port on loopback over ten connections, and checks each answer.
import assert from 'node:assert/strict';
import { Agent, get } from 'node:http';
import { json } from 'node:stream/consumers';

const [port, total] = process.argv.slice(2).map(Number);
const agent = new Agent({ keepAlive: true });
let sent = 0;

async function connection() {
  while (sent < total) {
    const [id, user] = [String(sent % 64), `user-${sent++ % 1000}`];
    const options = { host: '127.0.0.1', port, path: `/${id}`, agent, headers: { 'x-user': user } };
    const response = await new Promise((resolve, reject) => get(options, resolve).on('error', reject));
    assert.equal((await json(response)).id, id);
  }
}

await Promise.all(Array.from({ length: 10 }, connection));
agent.destroy();
