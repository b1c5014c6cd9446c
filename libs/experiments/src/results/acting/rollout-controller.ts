import { Injectable, Logger } from '@nestjs/common';
import { isPromise, settlesWithin } from 'nestjs-weft/toolkit';
import { checkSoundness } from '../../analysis/analyse.js';
import type { Design } from '../../analysis/design.js';
import type { RampProgress } from '../../analysis/experiment-results.js';
import { checkGuardrails } from '../../analysis/guardrails.js';
import type { LiveExperiment } from '../../registry/live-experiment.js';
import { ResultsBackend } from '../backend.js';
import type { Collector } from '../collecting/collector.js';
import { missingEvidence } from '../ramp/evidence.js';
import { rampProgress } from '../ramp/progress.js';
import { enterStage, hasRamp } from '../ramp/stages.js';
import { withoutZeroedTrials } from '../ramp/zeroed-trials.js';
import { designOf } from '../signature.js';
import { PhaseTotals } from '../storing/phase-totals.js';
import { blindSpotsOf } from './blind-spots.js';
import type { RolloutUpdate } from './rollout-state.js';
import { StageCalls } from './stage-calls.js';
import { Withdrawals } from './withdrawals.js';

const BACKLOG_LOOK_EVERY = 200;

interface Evaluation {
  readonly collector: Collector;
  readonly update: RolloutUpdate;
  readonly design: Design;
  readonly totals: PhaseTotals;
}

function servesTrials(experiment: LiveExperiment, now: number): boolean {
  const { activeFrom, activeUntil, shadow } = experiment.settings;
  if (!experiment.open || shadow || experiment.keys.slice(1).every((key) => experiment.isKilled(key)))
    return false;
  return !(now < Date.parse(activeFrom ?? '') || now >= Date.parse(activeUntil ?? ''));
}

function usersByTrial({ design, totals }: Evaluation): Array<{ key: string; users: number }> {
  return [design.controlKey, ...design.trials].map((key) => ({ key, users: totals.arm(key).users }));
}

/** Stops an experiment that breaches a guardrail, and otherwise moves its ramp on. */
@Injectable()
export class RolloutController {
  private readonly logger = new Logger('Experiments');
  private readonly lastIdle = new WeakMap<LiveExperiment, number>();
  private readonly refusals = new WeakMap<LiveExperiment, string[]>();
  private readonly stageCalls = new WeakMap<LiveExperiment, StageCalls>();
  private readonly reported = new WeakMap<LiveExperiment, string[]>();

  constructor(
    private readonly backend: ResultsBackend,
    private readonly withdrawals: Withdrawals,
  ) {}

  async evaluate(collector: Collector): Promise<void> {
    const { experiment } = collector;
    const saving = this.withdrawals.save(experiment);
    if (saving !== undefined) await saving;
    const { phase } = collector;
    const { plan, settings } = experiment;
    if (!settings.guardrails?.length || !servesTrials(experiment, Date.now())) experiment.blindSpots = [];
    if (!hasRamp(settings) && !settings.guardrails?.length) return;
    // Time in which no trial ran proves nothing, so it does not count towards a hold.
    if (!servesTrials(experiment, Date.now())) return void this.lastIdle.set(experiment, Date.now());
    const { revision } = experiment;
    const update = this.backend.rolloutState.updateFor(experiment);
    const evaluationOf = (totals = new PhaseTotals()): Evaluation | undefined => {
      if (experiment.revision !== revision) return undefined;
      return { collector, update, totals, design: designOf(plan, phase.signature, totals.arms.keys()) };
    };
    const complete = collector.totals();
    // A backlog can take many seconds to store, and what is stored so far may already show the harm.
    while (isPromise(complete) && !(await settlesWithin(complete, BACKLOG_LOOK_EVERY))) {
      const partial = evaluationOf(await this.backend.store.totals(phase));
      if (partial === undefined || (await this.withdrawIfHarmful(partial))) return;
    }
    const evaluation = evaluationOf(await complete);
    if (evaluation === undefined || (await this.withdrawIfHarmful(evaluation))) return;
    this.reportBlindSpots(evaluation);
    await this.advance(evaluation);
  }

  async progress(
    collector: Collector,
    design: Design,
    totals: PhaseTotals,
  ): Promise<RampProgress | undefined> {
    const { experiment } = collector;
    const progress = await this.measure({
      collector,
      design,
      totals,
      update: this.backend.rolloutState.updateFor(experiment),
    });
    if (progress?.status !== 'ramping' || progress.waitingFor.length > 0) return progress;
    return { ...progress, waitingFor: [...(this.refusals.get(experiment) ?? [])] };
  }

  private async withdrawIfHarmful(evaluation: Evaluation): Promise<boolean> {
    const { collector, design, totals } = evaluation;
    const { experiment } = collector;
    const breaches = checkGuardrails(design, totals).filter(
      ({ breached, trial }) => breached && experiment.keys.includes(trial) && !experiment.isKilled(trial),
    );
    if (breaches.length === 0) return false;
    const evidence = { alpha: design.analysis.alpha, trials: usersByTrial(evaluation) };
    await this.withdrawals.withdraw(collector, breaches, evidence);
    return true;
  }

  private async measure({
    collector,
    update,
    design,
    totals,
  }: Evaluation): Promise<RampProgress | undefined> {
    const { experiment } = collector;
    const { settings } = experiment;
    if (!hasRamp(settings)) return undefined;
    const since = servesTrials(experiment, Date.now())
      ? Math.max(await update.stageSince(), this.lastIdle.get(experiment) ?? 0)
      : undefined;
    const isSound = checkSoundness(design, totals).doubt === undefined;
    const counter = this.stageCalls.get(experiment) ?? new StageCalls();
    this.stageCalls.set(experiment, counter);
    const keys = [design.controlKey, ...design.trials];
    const callsIn = counter.update(settings.rampStage ?? 1, keys, totals, collector.watch);
    return rampProgress(settings, {
      since,
      isSound,
      users: totals.users,
      now: Date.now(),
      missingEvidence: (stage) =>
        missingEvidence({ experiment, settings, stage, design, measured: totals, callsIn }),
    });
  }

  private async advance(evaluation: Evaluation): Promise<void> {
    const { collector, update, design, totals } = evaluation;
    const { experiment } = collector;
    const { settings } = experiment;
    const progress = await this.measure(evaluation);
    if (!hasRamp(settings) || progress?.status !== 'ramping' || progress.waitingFor.length > 0) {
      return void this.refusals.delete(experiment);
    }
    const next = enterStage(settings, progress.stage + 1);
    const reason = `The ramp moves to stage ${next.rampStage} of ${settings.ramp.length}: ${next.select.traffic}% of users.`;
    const { sampleRatioP } = checkSoundness(design, totals);
    const evidence = { heldSince: progress.since, trials: usersByTrial(evaluation), sampleRatioP };
    const select = withoutZeroedTrials(next.select, experiment, settings.ramp);
    const refusals = await update.advance({ ...next, select }, { reason, evidence });
    this.refusals.set(experiment, refusals);
    if (experiment.settings.rampStage === next.rampStage)
      this.logger.log(`${JSON.stringify(experiment.name)}: ${reason}`);
  }

  /** Logs each when it appears. Health shows it for as long as it lasts. */
  private reportBlindSpots(evaluation: Evaluation): void {
    const { experiment } = evaluation.collector;
    const spots = blindSpotsOf(evaluation);
    const known = this.reported.get(experiment) ?? [];
    this.reported.set(
      experiment,
      spots.map(([topic]) => topic),
    );
    experiment.blindSpots = spots.map(([, text]) => text);
    for (const [topic, text] of spots) {
      // The collector warns of drops as they happen.
      if (topic !== 'dropped' && !known.includes(topic))
        this.logger.warn(`${JSON.stringify(experiment.name)}: ${JSON.stringify(text)}`);
    }
  }
}
