import "./Search.css";
import { Search } from "lucide-react";
import { useEffect, useEffectEvent, useState } from "react";
import { useSearchParams } from "wouter";
import { useSearch } from "wouter/use-browser-location";
import { TYPING_PAUSE_MS } from "./useDebounced";

/** A value that lives in the address's query, so that a filter can be linked to. */
export function useAddressState(name: string): [string, (value: string) => void] {
  const [, setParameters] = useSearchParams();
  const parameters = new URLSearchParams(useSearch()); // the router's own are decoded twice
  function set(value: string) {
    const next = new URLSearchParams(location.search);
    if (value) next.set(name, value);
    else next.delete(name);
    setParameters(next, { replace: true });
  }
  return [parameters.get(name) ?? "", set];
}

type SearchBoxProps = { label: string; value: string; onChange: (value: string) => void };

/** A search field that reports its text once the typing pauses. */
export function SearchBox({ label, value, onChange }: SearchBoxProps) {
  const [typed, setTyped] = useState<string>();
  const report = useEffectEvent(onChange);
  useEffect(() => {
    if (typed === undefined) return;
    const timer = setTimeout(() => {
      report(typed);
      setTyped(undefined);
    }, TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [typed]);
  return (
    <div className="search-box">
      <Search />
      <input
        type="search"
        className="control"
        aria-label={label}
        placeholder={label}
        maxLength={200}
        value={typed ?? value}
        onChange={(event) => setTyped(event.target.value)}
      />
    </div>
  );
}
