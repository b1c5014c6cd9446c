import { basename } from 'node:path';
import { Logger, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { HealthFinding } from 'nestjs-weft';
import { WatchedFile } from '../files/watched-file.js';
import { compileFlags, type CompiledFlags, type Flag } from './compile-flags.js';
import type { Filters } from './filters/built-in-filters.js';
import { findOwnFilters } from './filters/own-filters.js';

const MOST_REPORTED = 20;

/** The app's flags as they are now. */
export class FlagStore implements OnModuleInit, OnModuleDestroy {
  private readonly logger = new Logger('FeatureFlags');
  private readonly file: WatchedFile | undefined;
  private source: { value: unknown } = { value: {} };
  private compiled: CompiledFlags = { flags: new Map(), definitions: new Map(), problems: [] };
  private filters: Filters;
  private started = false;

  constructor(
    private readonly option: string | object | undefined,
    private readonly modules: ModulesContainer,
  ) {
    // Flags already answer in the constructors of other providers.
    this.filters = findOwnFilters(modules, false);
    if (typeof option === 'string') {
      this.file = new WatchedFile(option, (document) => this.take(document));
      this.file.load();
    } else if (option !== undefined) {
      this.take({ value: option });
    }
  }

  onModuleInit(): void {
    this.started = true;
    // Filters that factories make can be seen only now.
    this.filters = findOwnFilters(this.modules, true);
    this.take(this.source);
    this.file?.watch();
  }

  onModuleDestroy(): void {
    this.file?.close();
  }

  get(name: string): Flag | undefined {
    return this.compiled.flags.get(name);
  }

  /** Text that changes whenever the flag does. */
  definitionOf(name: string): string | undefined {
    return this.compiled.definitions.get(name);
  }

  names(): string[] {
    return [...this.compiled.flags.keys()];
  }

  health(): HealthFinding {
    const path = typeof this.option === 'string' ? this.option : '';
    const faults = this.compiled.problems
      .slice(0, MOST_REPORTED)
      .map((line) => basename(path) + line.slice(path.length));
    const problems = this.file?.problem === undefined ? faults : [this.file.problem, ...faults];
    const status = problems.length === 0 ? 'up' : 'degraded';
    return { status, details: { flags: { status, count: this.compiled.flags.size, problems } } };
  }

  private take(source: { value: unknown }): void {
    this.compiled = compileFlags(source, this.filters);
    this.source = source;
    if (this.started)
      for (const line of this.compiled.problems.slice(0, MOST_REPORTED)) this.logger.warn(line);
  }
}
