import { realpathSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { watch, type FSWatcher } from 'chokidar';
import { fingerprintOf, listFiles } from './list-files.js';
import { isFolder, isUncPath } from './paths.js';

/** Tells one state of a folder from another, also where it is missing or cannot be read. */
export async function folderState(folder: string): Promise<string> {
  if (isUncPath(folder) || !isFolder(folder)) return 'missing';
  try {
    return fingerprintOf(await listFiles(realpathSync(folder)));
  } catch {
    return 'unreadable';
  }
}

function identityOf(folder: string): string | undefined {
  try {
    const { ino, birthtimeMs } = statSync(folder);
    return [realpathSync(folder), ino, birthtimeMs].join();
  } catch {
    return undefined;
  }
}

// File events get lost on network volumes, and when the system runs out of watches.
const REFRESHES_PER_POLL = 20;

/** Says when a folder has been left alone for `debounce` milliseconds. It may not have changed. */
export class FolderWatch {
  private watcher: FSWatcher | undefined;
  private identity: string | undefined;
  private timer: NodeJS.Timeout | undefined;
  private refreshes = 0;
  private closed = false;

  constructor(
    private readonly folder: string,
    private readonly debounce: number,
    private readonly onQuiet: (state: string) => void,
  ) {}

  /** Follows a folder that was replaced, or a link that was repointed, neither of which its watcher can see. */
  refresh(): void {
    const identity = identityOf(this.folder);
    if (identity === this.identity) {
      if (++this.refreshes % REFRESHES_PER_POLL === 0 && this.timer === undefined) this.touch();
      return;
    }
    this.identity = identity;
    void this.watcher?.close();
    this.watcher = identity === undefined ? undefined : this.watch();
    this.touch();
  }

  /** Starts the wait anew. */
  touch(): void {
    if (this.closed) return;
    clearTimeout(this.timer);
    const before = this.timer === undefined ? folderState(this.folder) : undefined;
    const timer = (this.timer = setTimeout(() => void this.settle(timer, before), this.debounce).unref());
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    await this.watcher?.close();
  }

  private async settle(timer: NodeJS.Timeout, before: Promise<string> | undefined): Promise<void> {
    const state = await folderState(this.folder);
    const hasChanged = state !== ((await before) ?? state);
    if (this.closed || this.timer !== timer) return;
    this.timer = undefined;
    if (hasChanged) this.touch();
    else this.onQuiet(state);
  }

  private watch(): FSWatcher | undefined {
    if (!isFolder(this.folder)) return undefined;
    const ignored = (path: string): boolean => basename(path) === '.git';
    return watch(realpathSync(this.folder), {
      ignored,
      ignoreInitial: true,
      followSymlinks: false,
      persistent: false,
    })
      .on('all', () => this.touch())
      .on('error', () => this.touch());
  }
}
