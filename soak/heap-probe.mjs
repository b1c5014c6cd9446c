// Preloaded into each demo process, which answers the soak's messages with its memory after a full collection.
import { getHeapCodeStatistics } from 'node:v8';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) {
  process.on('message', () => {
    globalThis.gc();
    const { heapUsed, external, rss } = process.memoryUsage();
    // V8 goes on optimising seldom-run paths for many minutes, which would look like a slow leak.
    const code = getHeapCodeStatistics();
    const compiled = code.code_and_metadata_size + code.bytecode_and_metadata_size;
    process.send({ heap: heapUsed + external - compiled, rss }, () => {});
  });
  // A soak that is killed outright must leave no demo behind.
  process.on('disconnect', () => process.exit(1));
  process.channel.unref();
}
