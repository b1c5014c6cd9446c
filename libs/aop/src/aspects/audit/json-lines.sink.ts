import { appendFileSync, closeSync, fstatSync, mkdirSync, openSync, readSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { escapeControlCharacters, NoPointcuts, WeavingError } from '../../toolkit/index.js';
import { AuditSink, type AuditRecord } from './audit-sink.js';

const OWNER_ONLY = 0o600;

function endsMidLine(file: number): boolean {
  const { size } = fstatSync(file);
  const last = Buffer.alloc(1);
  return size > 0 && readSync(file, last, 0, 1, size - 1) === 1 && last.toString() !== '\n';
}

/** Appends each record to a file as one line of JSON. It creates the file and its folders, and supports log rotation. */
@NoPointcuts()
export class JsonLinesAuditSink extends AuditSink {
  private readonly path: string;
  private isSound = false;

  constructor(path: string) {
    super();
    if (typeof path !== 'string' || path === '') {
      throw new WeavingError(
        "JsonLinesAuditSink needs the file's path: new JsonLinesAuditSink('audit.jsonl').",
      );
    }
    this.path = resolve(path);
  }

  // Synchronous, so that a crash loses no record of a call that has ended, and no burst fills the queue.
  write(record: AuditRecord): void {
    const { isSound } = this;
    this.isSound = false;
    if (!isSound) mkdirSync(dirname(this.path), { recursive: true });
    const file = openSync(this.path, 'a+', OWNER_ONLY);
    try {
      // A crash or a full disk may have left half a line, which must not spoil this one.
      const start = !isSound && endsMidLine(file) ? '\n' : '';
      appendFileSync(file, `${start}${escapeControlCharacters(JSON.stringify(record))}\n`);
    } finally {
      closeSync(file);
    }
    this.isSound = true;
  }

  override async flush(): Promise<void> {
    if (!this.isSound) return;
    const file = await process.getBuiltinModule('node:fs/promises').open(this.path, 'a', OWNER_ONLY);
    await file.datasync().finally(() => file.close());
  }
}
