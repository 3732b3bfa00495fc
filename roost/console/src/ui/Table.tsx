import "./Table.css";
import { ChevronLeft, ChevronRight } from "lucide-react";
import type { ReactNode } from "react";
import type { LoadedPage, Paging } from "../api/queries";
import { Button } from "./Button";
import { formatNumber } from "./format";
import { WhenLoaded } from "./States";

export type Column<Row> = {
  title: string;
  cell: (row: Row) => ReactNode;
  /** Numbers are set flush right, and so are actions, whose title is only read aloud. */
  kind?: "number" | "actions";
  /** Left out on a phone. */
  isMinor?: boolean;
};

type TableProps<Row> = {
  label: string;
  /** A column that is false is left out. */
  columns: (Column<Row> | false)[];
  /** By default a row's `id`. */
  keyOf?: (row: Row) => string | number;
  empty: ReactNode;
};

export function Table<Row>({
  label,
  columns,
  keyOf,
  empty,
  rows,
}: TableProps<Row> & { rows: readonly Row[] }) {
  if (!rows.length) return <div className="table-frame">{empty}</div>;
  const shown = columns.filter((column) => column !== false);
  const classOf = ({ kind, isMinor }: Column<Row>) =>
    [kind, isMinor && "wide-only"].filter(Boolean).join(" ");
  return (
    <div className="table-frame">
      <table aria-label={label}>
        <thead>
          <tr>
            {shown.map((column) => (
              <th key={column.title} className={classOf(column)}>
                <span className={column.kind === "actions" ? "visually-hidden" : ""}>
                  {column.title}
                </span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={keyOf ? keyOf(row) : (row as { id: string }).id}>
              {shown.map((column) => (
                <td key={column.title} className={classOf(column)}>
                  {column.cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

/** A page of a connection as a table, with its states and its way to the other pages. */
export function PagedTable<Row>({ query, ...table }: TableProps<Row> & { query: LoadedPage<Row> }) {
  return (
    <div className="stack tight">
      <WhenLoaded query={query}>{(rows) => <Table {...table} rows={rows} />}</WhenLoaded>
      <Pager paging={query.paging} />
    </div>
  );
}

export function Pager({
  paging: { offset, length, totalCount, next, previous },
}: {
  paging: Paging;
}) {
  if (!next && !previous) return null;
  const total = totalCount === undefined ? "" : ` of ${formatNumber(totalCount)}`;
  return (
    <div className="row end pager">
      <span className="muted small" aria-live="polite">
        {length > 0 && `${formatNumber(offset + 1)}–${formatNumber(offset + length)}${total}`}
      </span>
      <Button
        small
        icon={ChevronLeft}
        label="Previous page"
        disabled={!previous}
        onClick={() => previous?.()}
      />
      <Button
        small
        icon={ChevronRight}
        label="Next page"
        disabled={!next}
        onClick={() => next?.()}
      />
    </div>
  );
}
