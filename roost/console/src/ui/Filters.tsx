import "./Filters.css";
import "./Picker.css";
import { ChevronDown } from "lucide-react";
import type { ReactNode } from "react";

/** The row of filters above a list. */
export function Filters({ children }: { children: ReactNode }) {
  return <div className="row list-filters">{children}</div>;
}

type SelectFilterProps = {
  label: string;
  /** The choices' labels by their values. The empty value is for no filter. */
  options: Record<string, string>;
  value: string;
  onChange: (value: string) => void;
};

export function SelectFilter({ label, options, value, onChange }: SelectFilterProps) {
  return (
    <div className="picker">
      <select
        className="control"
        aria-label={label}
        value={value}
        onChange={({ target }) => onChange(target.value)}
      >
        <Options labels={options} />
      </select>
      <ChevronDown />
    </div>
  );
}

/** A select's options, from their labels by their values. */
export function Options({ labels }: { labels: Record<string, string> }) {
  return Object.entries(labels).map(([value, label]) => (
    <option key={value} value={value}>
      {label}
    </option>
  ));
}

/** Returns a value from the address if it is one of a table's keys, or else null. */
export function keyIn<Key extends string>(table: Record<Key, unknown>, value: string): Key | null {
  return Object.hasOwn(table, value) ? (value as Key) : null;
}
