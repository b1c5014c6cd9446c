import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import { moment, range, signed } from '../ui/format.js';

export interface Line {
  name: string;
  /** A CSS variable. */
  colour: string;
  points: Array<{ effect: number; interval: readonly (number | null)[] } | undefined>;
}

interface Props {
  label: string;
  times: number[];
  lines: Line[];
  format(this: void, value: number): string;
}

const HEIGHT = 190;
const DARK = matchMedia('(prefers-color-scheme: dark)');

/** A canvas cannot use CSS variables. uPlot asks again at each drawing, so a change of theme needs only that. */
function colour(variable: string, opacity = ''): () => string {
  return () => getComputedStyle(document.documentElement).getPropertyValue(variable).trim() + opacity;
}

/** The times, then each line's high bound, low bound and effect. */
function dataOf({ times, lines }: Props): uPlot.AlignedData {
  const series = lines.flatMap(({ points }) => [
    points.map((point) => point?.interval[1] ?? null),
    points.map((point) => point?.interval[0] ?? null),
    points.map((point) => point?.effect ?? null),
  ]);
  return [times, ...series];
}

/** The first intervals are so wide that they would flatten the rest, so only the later ones set the scale. */
function scaleOf({ data }: uPlot): uPlot.Range.MinMax {
  const later = data.slice(1).flatMap((series, index) => {
    const isEffect = index % 3 === 2;
    return Array.from(series).slice(Math.floor(series.length * (isEffect ? 0.05 : 0.5)));
  });
  const values = [0, ...later.filter((value) => value != null)];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = (high - low) * 0.15 || 0.01;
  return [low - margin, high + margin];
}

function drawZero(plot: uPlot): void {
  const { ctx, bbox } = plot;
  const y = Math.round(plot.valToPos(0, 'y', true));
  ctx.save();
  ctx.strokeStyle = colour('--muted')();
  ctx.lineWidth = devicePixelRatio;
  ctx.setLineDash([4 * devicePixelRatio, 4 * devicePixelRatio]);
  ctx.beginPath();
  ctx.moveTo(bbox.left, y);
  ctx.lineTo(bbox.left + bbox.width, y);
  ctx.stroke();
  ctx.restore();
}

function timeLabels(_plot: uPlot, times: number[], _axis: number, _space: number, step: number): string[] {
  const clock = { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' } as const;
  const day = { month: 'short', day: 'numeric' } as const;
  const isDays = times.at(-1)! - times[0]! >= 86_400_000;
  const parts = step >= 86_400_000 ? day : isDays ? { weekday: 'short' as const, ...clock } : clock;
  const format = new Intl.DateTimeFormat(undefined, {
    ...parts,
    ...(step < 60_000 && { second: '2-digit' }),
  });
  return times.map((time, index) =>
    step < 1000 && index > 0 && time % 1000 !== 0 ? '' : format.format(time),
  );
}

function optionsOf(
  { lines, format }: Props,
  width: number,
  onPoint: (index?: number) => void,
): uPlot.Options {
  const font = `11px ${getComputedStyle(document.body).fontFamily}`;
  const axis = { stroke: colour('--muted'), font, ticks: { show: false } };
  const points = { show: false };
  const bound = { stroke: 'transparent', points };
  return {
    width,
    height: HEIGHT,
    ms: 1,
    padding: [8, 24, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    scales: { y: { range: scaleOf } },
    axes: [
      { ...axis, size: 28, space: 80, grid: { show: false }, values: timeLabels },
      {
        ...axis,
        size: 72,
        grid: { stroke: colour('--line'), width: 1 },
        values: (_plot, values) => values.map((value) => (value === 0 ? '0' : signed(value, format))),
      },
    ],
    series: [
      {},
      ...lines.flatMap((line) => [
        { ...bound },
        { ...bound },
        { stroke: colour(line.colour), width: 2, points },
      ]),
    ],
    bands: lines.map((line, index) => ({
      series: [index * 3 + 1, index * 3 + 2],
      fill: colour(line.colour, '2b'),
    })),
    hooks: { draw: [drawZero], setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
  };
}

export function EffectChart(props: Props): VNode {
  const { label, times, lines, format } = props;
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const [pointed, setPointed] = useState<number>();

  useEffect(() => {
    const element = holder.current!;
    const chart = new uPlot(optionsOf(props, element.clientWidth, setPointed), dataOf(props), element);
    plot.current = chart;
    const sizes = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height: HEIGHT }));
    sizes.observe(element);
    const repaint = (): void => chart.redraw();
    DARK.addEventListener('change', repaint);
    return () => {
      sizes.disconnect();
      DARK.removeEventListener('change', repaint);
      chart.destroy();
    };
  }, [lines.map((line) => line.colour).join(), format(1)]);
  useEffect(() => plot.current!.setData(dataOf(props)), [times]);

  function step(event: KeyboardEvent): void {
    const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (by === undefined) return;
    event.preventDefault();
    const index = Math.max(0, Math.min(times.length - 1, (pointed ?? times.length) + by));
    plot.current!.setCursor({ left: plot.current!.valToPos(times[index]!, 'x'), top: 0 });
  }

  const readings = lines.flatMap(({ name, points }) => {
    const point = points[pointed ?? -1];
    return point ? `${name} ${signed(point.effect, format)} (${range(point.interval, format)})` : [];
  });
  return (
    <figure
      class="chart"
      tabIndex={0}
      aria-label={`${label}. The arrow keys move through it.`}
      onKeyDown={step}
    >
      <div ref={holder} />
      <figcaption>
        {readings.length > 0
          ? `${moment(times[pointed!]!)}: ${readings.join(', ')}`
          : 'Difference from the control, with its interval'}
      </figcaption>
    </figure>
  );
}
