// Prints one table of every case beside its peer. `npm run bench -- retry cache` runs the cases that match.
import { execSync } from 'node:child_process';
import { cpSync, existsSync, rmSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { measureInTurns } from './turns.mjs';

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);
process.chdir(fileURLToPath(new URL('.', import.meta.url)));

if (!existsSync('node_modules/.package-lock.json')) execSync('npm ci', { stdio: 'inherit' });
// A copy rather than a link, so that the package runs on the same Nest as its peers.
rmSync('node_modules/nestjs-weft', { recursive: true, force: true });
for (const part of ['dist', 'package.json'])
  cpSync(`../${part}`, `node_modules/nestjs-weft/${part}`, { recursive: true });

const { cases } = await import('./cases/index.mjs');
const { median } = await import('./harness.mjs');
const wanted = process.argv.slice(2).map((word) => word.toLowerCase());

async function rowOf({ title, peerName, target, unit = 'ns', sides }, index) {
  const rounds = [];
  while (rounds.length < ROUNDS) rounds.push(await measureInTurns(index, Object.keys(sides)));
  // The sides of one round met the same machine, so they stay together.
  const middle = median(rounds.map((round) => round.peer / round.ours));
  const { ours, peer, hand } = rounds.find((round) => round.peer / round.ours === middle);
  const cost = (value) =>
    value === undefined ? '' : `${value.toLocaleString('en', { maximumSignificantDigits: 3 })} ${unit}`;
  const times = (value) => (Number.isNaN(value) ? '' : `${value.toFixed(2)}×`);
  const ratio = peer / ours;
  const verdict = ratio >= target ? 'met' : 'MISSED';
  return [
    title,
    cost(ours),
    peerName,
    cost(peer),
    cost(hand),
    times(ratio),
    times(hand / ours),
    times(target),
    verdict,
  ];
}

const rows = [['Case', 'Ours', 'Peer', "Peer's cost", 'By hand', 'Speed vs peer', 'vs hand', 'Target', '']];
for (const [index, each] of cases.entries()) {
  if (wanted.length > 0 && !wanted.some((word) => each.title.toLowerCase().includes(word))) continue;
  process.stderr.write(`${each.title}\n`);
  rows.push(await rowOf(each, index));
}
const widths = rows[0].map((_, column) => Math.max(3, ...rows.map((row) => row[column].length)));
rows.splice(
  1,
  0,
  widths.map((width) => '-'.repeat(width)),
);
console.log(
  `\nNode ${process.versions.node}, ${cpus().length} cores of ${cpus()[0].model}, median of ${ROUNDS} rounds\n`,
);
for (const row of rows)
  console.log(`| ${row.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`);
