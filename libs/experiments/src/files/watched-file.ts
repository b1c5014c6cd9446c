import { unwatchFile, watchFile } from 'node:fs';
import { basename, resolve } from 'node:path';
import { Logger } from '@nestjs/common';
import { parseDocument, readBytes, type Document } from './document.js';

const POLL_INTERVAL = 200;
const SETTLING_TIME = 100;

type Content = Buffer | Error;

function isSame(a: Content | undefined, b: Content): boolean {
  if (Buffer.isBuffer(b)) return Buffer.isBuffer(a) && a.equals(b);
  return !Buffer.isBuffer(a) && a?.message === b.message;
}

/**
 * A file that is applied again whenever it changes. Its status is polled, because change events are lost
 * when an editor renames a file over it, when a symlink on its path is swapped, and on many mounted volumes.
 */
export class WatchedFile {
  /** Why the file as it is now was not applied. It names the file without its folder, for health probes. */
  problem: string | undefined;

  private readonly logger = new Logger('Experiments');
  private readonly path: string;
  private handled: Content | undefined;
  private seen: Content | undefined;
  private timer: NodeJS.Timeout | undefined;

  /** @param apply Takes all of a document, or throws and takes nothing. */
  constructor(
    private readonly fileName: string,
    private readonly apply: (document: Document) => void,
  ) {
    this.path = resolve(fileName);
  }

  /** Applies the file now. @throws DocumentError */
  load(): void {
    this.handled = readBytes(this.path, this.fileName);
    this.apply(parseDocument(this.handled, this.fileName));
  }

  watch(): void {
    this.close();
    watchFile(this.path, { interval: POLL_INTERVAL, persistent: false }, this.lookSoon);
    // It may have changed since it was loaded.
    this.lookSoon();
  }

  close(): void {
    unwatchFile(this.path, this.lookSoon);
    clearTimeout(this.timer);
  }

  private readonly lookSoon = (): void => {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.look(), SETTLING_TIME).unref();
  };

  private look(): void {
    const [before, content] = [this.seen, this.read()];
    this.seen = undefined;
    if (isSame(this.handled, content)) return;
    if (isSame(before, content)) return this.reload(content);
    // Half of a YAML file is often valid, so wait until its writer has finished.
    this.seen = content;
    this.lookSoon();
  }

  private read(): Content {
    try {
      return readBytes(this.path, this.fileName);
    } catch (error) {
      return error as Error;
    }
  }

  private reload(content: Content): void {
    this.handled = content;
    try {
      if (!Buffer.isBuffer(content)) throw content;
      this.apply(parseDocument(content, this.fileName));
      this.problem = undefined;
      this.logger.log(`Reloaded ${this.fileName}.`);
    } catch (error) {
      const { message } = error as Error;
      this.problem = message.replaceAll(this.fileName, () => basename(this.fileName));
      this.logger.error(`${this.fileName} was not reloaded, and the last good settings stay.\n${message}`);
    }
  }
}
