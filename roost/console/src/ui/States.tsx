import "./States.css";
import { CircleAlert, CloudOff, LoaderCircle, type LucideIcon, SearchX } from "lucide-react";
import { Component, type ReactNode } from "react";
import { type ApiError, asApiError } from "../api/errors";
import type { Loaded } from "../api/queries";
import { Button } from "./Button";
import { Notice, ServerText } from "./Notice";

type EmptyProps = { icon?: LucideIcon; title: string; action?: ReactNode; children?: ReactNode };

/** Says that there is nothing here, and what to do about it. */
export function Empty({ icon: Icon = SearchX, title, action, children }: EmptyProps) {
  return (
    <div className="state">
      <Icon />
      <p className="state-title">{title}</p>
      {children && <p className="muted">{children}</p>}
      {action}
    </div>
  );
}

export function NotFound({ what }: { what: string }) {
  return (
    <Empty title={`There is no such ${what}`}>
      It may have been deleted, or you may not have access to it.
    </Empty>
  );
}

export function Loading() {
  return (
    <div className="state loading" role="status">
      <LoaderCircle className="spin" />
      <p className="muted">Loading…</p>
    </div>
  );
}

export function Failed({ error, retry }: { error: ApiError; retry: () => unknown }) {
  const isOffline = error.code === "OFFLINE";
  return (
    <div role="alert">
      <Empty
        icon={isOffline ? CloudOff : CircleAlert}
        title={isOffline ? "Roost cannot be reached" : "This could not be loaded"}
        action={<Button onClick={retry}>Try again</Button>}
      >
        {isOffline ? "Check your connection." : <ServerText text={error.message} />}
      </Empty>
    </div>
  );
}

type WhenLoadedProps<Data> = { query: Loaded<Data>; children: (data: Data) => ReactNode };

/** Shows a query's data, or else that it is loading or has failed. */
export function WhenLoaded<Data>({ query, children }: WhenLoadedProps<Data>) {
  const { data, error, retry } = query;
  if (data === undefined) return error ? <Failed error={error} retry={retry} /> : <Loading />;
  const again = (
    <Button small onClick={retry}>
      Try again
    </Button>
  );
  return (
    <>
      {error && error.code !== "OFFLINE" && (
        <Notice tone="bad" action={again}>
          {error.message}
        </Notice>
      )}
      {children(data)}
    </>
  );
}

type BoundaryProps = { fallback?: ReactNode; children: ReactNode };

/** Keeps a fault in one part of the page, or a script that did not load, from blanking the rest. */
export class ErrorBoundary extends Component<BoundaryProps, { error?: ApiError }> {
  override state: { error?: ApiError } = {};

  static getDerivedStateFromError(error: unknown) {
    return { error: asApiError(error) };
  }

  override render() {
    const { error } = this.state;
    if (!error) return this.props.children;
    return this.props.fallback ?? <Failed error={error} retry={() => location.reload()} />;
  }
}
