// Preloaded into each demo process, which answers the soak's messages with its memory after a full collection.
import { isMainThread } from 'node:worker_threads';

if (isMainThread) {
  process.on('message', () => {
    globalThis.gc();
    const { heapUsed, external, rss } = process.memoryUsage();
    process.send({ heap: heapUsed + external, rss }, () => {});
  });
  // A soak that is killed outright must leave no demo behind.
  process.on('disconnect', () => process.exit(1));
  process.channel.unref();
}
