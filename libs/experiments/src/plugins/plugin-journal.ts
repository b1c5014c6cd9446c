import { Injectable, Logger } from '@nestjs/common';
import { AuditTrail, NoPointcuts } from 'nestjs-weft';
import { PublishedEvents } from 'nestjs-weft/toolkit';
import type { IsolationMode } from './manifest/manifest.schema.js';
import type { PluginVersion } from './plugin-version.js';
import { codeOf, messageOf, PluginError, type PluginErrorCode } from './plugin.error.js';

const MAX_FAILURES = 100;
const ACTIONS = { loaded: 'plugin.load', reloaded: 'plugin.reload', unloaded: 'plugin.unload' };

/** What happened to a plugin. A failure has no `id` where the manifest could not be read. */
export type PluginEvent =
  | {
      readonly type: 'loaded' | 'reloaded' | 'unloaded';
      readonly id: string;
      readonly version: string;
      readonly path: string;
      readonly isolation: IsolationMode;
      /** Who signed it, where `trustedPublishers` is set. */
      readonly publisher?: string;
      /** For a reload, the version that was replaced. */
      readonly previousVersion?: string;
    }
  | {
      readonly type: 'failed';
      readonly id: string | undefined;
      readonly path: string;
      readonly error: PluginError;
    };

export interface Failure {
  readonly id: string | undefined;
  readonly code: PluginErrorCode;
  readonly reason: string;
  readonly at: Date;
}

function oneLine(text: string): string {
  return text.replace(/\p{Cc}+/gu, ' ').slice(0, 4000);
}

/** Tells the log, the audit trail and the listeners what happened, and keeps the failures for the health report. */
@Injectable()
@NoPointcuts()
export class PluginJournal extends PublishedEvents<PluginEvent> {
  /** By folder, the last failure that nothing has made good since. */
  readonly failures = new Map<string, Failure>();
  private readonly logger = new Logger('Plugins');

  constructor(private readonly audit: AuditTrail) {
    super('nestjs-weft:plugins');
  }

  loaded(version: PluginVersion, previous: PluginVersion | undefined): void {
    this.forget(version.parts.folder);
    for (const [folder, { id, code }] of this.failures)
      if (id === version.id && code !== 'duplicate') this.forget(folder);
    this.succeeded(previous === undefined ? 'loaded' : 'reloaded', version, previous?.info.version);
  }

  unloaded(version: PluginVersion): void {
    this.succeeded('unloaded', version);
  }

  retired({ info }: PluginVersion, faults: readonly unknown[]): void {
    for (const fault of faults)
      this.logger.warn(oneLine(`While ending ${info.id} ${info.version}: ${messageOf(fault)}`));
  }

  /** Gives the error for whoever asked for the load. */
  failed(path: string, id: string | undefined, fault: unknown, isReload: boolean): PluginError {
    const isOurs = fault instanceof PluginError;
    const code = isOurs ? fault.code : codeOf(fault) === 'ENOENT' ? 'incomplete' : 'start-failed';
    const reason = messageOf(fault);
    const outcome = isReload ? 'was not reloaded, and its old version stays' : 'was not loaded';
    const subject = `The plugin ${id === undefined ? '' : `${id} `}at ${path}`;
    const error = new PluginError(code, `${subject} ${outcome}. ${reason}`, {
      cause: isOurs ? fault.cause : fault,
    });

    this.failures.delete(path);
    this.failures.set(path, { id, code, reason, at: new Date() });
    if (this.failures.size > MAX_FAILURES) this.forget(this.failures.keys().next().value!);
    this.logger.error(oneLine(error.message));
    this.audit.record({
      action: isReload ? ACTIONS.reloaded : ACTIONS.loaded,
      error,
      details: { id, path, code },
    });
    this.emit({ type: 'failed', id, path, error });
    return error;
  }

  forget(folder: string): void {
    this.failures.delete(folder);
  }

  failedFolderOf(id: string): string | undefined {
    return [...this.failures].findLast(([, failure]) => failure.id === id)?.[0];
  }

  close(): void {
    this.complete();
  }

  private succeeded(
    type: 'loaded' | 'reloaded' | 'unloaded',
    { info, parts }: PluginVersion,
    previousVersion?: string,
  ): void {
    const { id, version } = info;
    const {
      folder: path,
      isolation,
      files: { publisher },
    } = parts;
    const facts = {
      id,
      version,
      path,
      isolation,
      ...(publisher && { publisher }),
      ...(previousVersion && { previousVersion }),
    };
    this.logger.log(`${id} ${version} is ${type} (${isolation})`);
    this.audit.record({ action: ACTIONS[type], details: { ...facts, digest: parts.files.digest } });
    this.emit({ type, ...facts });
  }
}
