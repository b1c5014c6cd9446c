import type { ComponentChildren, VNode } from 'preact';

export interface Column<Row> {
  title: string;
  /** `wide` takes a whole line where a narrow screen stacks the cells. */
  kind?: 'number' | 'wide';
  cell(row: Row, index: number): ComponentChildren;
}

interface Props<Row> {
  rows: readonly Row[];
  keyOf(this: void, row: Row): string | number;
  /** The first one names its row. */
  columns: Column<Row>[];
}

export function Table<Row>({ rows, keyOf, columns }: Props<Row>): VNode {
  const [first, ...rest] = columns;
  return (
    <div class="table">
      <table>
        <thead>
          <tr>
            {columns.map(({ title, kind }) => (
              <th key={title} scope="col" class={kind}>
                {title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={keyOf(row)}>
              <th scope="row">{first!.cell(row, index)}</th>
              {rest.map((column) => (
                <td key={column.title} class={column.kind} data-title={column.title}>
                  {column.cell(row, index)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
