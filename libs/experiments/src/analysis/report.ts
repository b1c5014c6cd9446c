import { suggest } from 'nestjs-weft/toolkit';
import type { Comparison, ExperimentResults } from './experiment-results.js';
import { formatNumber } from './wording.js';

/** What `formatReport` can write. */
export type ReportFormat = 'json' | 'markdown' | 'csv';

type Cell = string | number | undefined;

function csvCell(cell: Cell): string {
  if (typeof cell !== 'string') return Number.isFinite(cell) ? String(cell) : '';
  // A spreadsheet would run a cell that starts like a formula, quoted or not.
  const text = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/.test(cell) ? `'${cell}` : cell;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function toCsv(results: ExperimentResults): string {
  const usersOf = (key: string): Cell => results.trials.find((trial) => trial.key === key)?.users;
  const columns: Record<string, (comparison: Comparison) => Cell> = {
    experiment: () => results.experimentName,
    phase: () => results.phase,
    metric: ({ metric }) => metric,
    trial: ({ trial }) => trial,
    controlUsers: () => usersOf(results.controlKey),
    trialUsers: ({ trial }) => usersOf(trial),
    controlMean: ({ controlMean }) => controlMean,
    trialMean: ({ trialMean }) => trialMean,
    effect: ({ effect }) => effect,
    low: ({ interval }) => interval[0],
    high: ({ interval }) => interval[1],
    relativeEffect: ({ relative }) => relative?.effect,
    p: ({ p }) => p,
    adjustedP: ({ adjustedP }) => adjustedP,
    sampleRatioP: () => results.sampleRatioP,
    dropped: () => results.dropped,
    verdict: ({ verdict }) => verdict,
    reason: ({ reason }) => reason,
  };
  const rows = results.comparisons.map((comparison) =>
    Object.values(columns).map((read) => read(comparison)),
  );
  return [Object.keys(columns), ...rows].map((row) => `${row.map(csvCell).join(',')}\r\n`).join('');
}

function markdownText(cell: Cell): string {
  if (typeof cell !== 'string') return cell === undefined ? '' : formatNumber(cell);
  return cell
    .replace(/[\p{Cc}\u2028\u2029]+/gu, ' ')
    .replace(/[\\`*_[\]|~#$@]|:(?=\/\/)|(?<=www)\./gi, '\\$&')
    .replaceAll('&', '&amp;')
    .replaceAll('<', '&lt;')
    .replaceAll('>', '&gt;');
}

function markdownTable(header: string[], rows: Cell[][]): string {
  const lines = [header, header.map(() => '---'), ...rows.map((row) => row.map(markdownText))];
  return lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function toMarkdown(results: ExperimentResults): string {
  const { phase, sampleRatioP, dropped, refused } = results;
  const sections = [
    `# ${markdownText(results.experimentName)}`,
    `**Verdict: ${results.verdict}.** ${markdownText(results.reason)}`,
    `Phase ${phase}. Sample ratio p: ${formatNumber(sampleRatioP)}. Dropped: ${dropped}. Refused: ${refused}.`,
    markdownTable(
      ['Trial', 'Users', 'Calls', 'Errors'],
      results.trials.map(({ key, users, calls, errors }) => [key, users, calls, errors]),
    ),
    markdownTable(
      ['Metric', 'Trial', 'Effect', 'Low', 'High', 'Relative', 'Adjusted p', 'Verdict', 'Why'],
      results.comparisons.map(({ metric, trial, effect, interval, relative, adjustedP, verdict, reason }) => {
        const percent = relative && `${formatNumber(relative.effect * 100)}%`;
        return [metric, trial, effect, ...interval, percent, adjustedP, verdict, reason];
      }),
    ),
  ];
  return `${sections.join('\n\n')}\n`;
}

const WRITERS: Record<ReportFormat, (results: ExperimentResults) => string> = {
  json: (results) => `${JSON.stringify(results, undefined, 2)}\n`,
  markdown: toMarkdown,
  csv: toCsv,
};

/** Formats results as a report. Names are escaped, so they cannot become markup or a spreadsheet formula. */
export function formatReport(results: ExperimentResults, format: ReportFormat): string {
  if (Object.hasOwn(WRITERS, format)) return WRITERS[format](results);
  throw new RangeError(
    `There is no report format '${format}'. ${suggest(`${format}`, Object.keys(WRITERS))}`,
  );
}
