import { Injectable } from '@nestjs/common';

/** `degraded` still returns HTTP 200. Only `down` fails the health check. */
export type HealthStatus = 'up' | 'degraded' | 'down';

/** The health of one part of the package. */
export interface HealthFinding {
  /** The health check reports the worst status of all findings. */
  readonly status: HealthStatus;
  /** Merged into the health check's response. */
  readonly details: Readonly<Record<string, unknown>>;
}

function worstStatus(statuses: readonly HealthStatus[]): HealthStatus {
  return statuses.includes('down') ? 'down' : statuses.includes('degraded') ? 'degraded' : 'up';
}

/** Collects the findings that one health indicator reports. */
export class HealthFindings {
  private readonly sources: Array<() => HealthFinding> = [];

  /** Adds a source of findings. It runs on every health check, so it must read only what is already in memory. */
  add(source: () => HealthFinding): void {
    this.sources.push(source);
  }

  /** Merges all findings into one. */
  collect(): HealthFinding {
    const findings = this.sources.map((source) => source());
    return {
      status: worstStatus(findings.map(({ status }) => status)),
      details: Object.fromEntries(findings.flatMap(({ details }) => Object.entries(details))),
    };
  }
}

/** The findings behind `AopHealthIndicator`. An aspect of your own can add to them. */
@Injectable()
export class AopHealth extends HealthFindings {}
