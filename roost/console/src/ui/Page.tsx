import "./Page.css";
import { ChevronLeft } from "lucide-react";
import type { ReactNode } from "react";
import { Link, useLocation } from "wouter";
import { Title } from "./Title";

type PageProps = {
  title: string;
  /** Beside the title, such as a status. */
  badge?: ReactNode;
  description?: ReactNode;
  back?: { href: string; label: string };
  actions?: ReactNode;
  tabs?: ReactNode;
  children?: ReactNode;
};

/** A screen that scrolls, under its heading. */
export function Page({ title, badge, description, back, actions, tabs, children }: PageProps) {
  return (
    <div className="page">
      <Title text={title} />
      <div className="page-header">
        {back && (
          <Link className="page-back" href={back.href}>
            <ChevronLeft />
            {back.label}
          </Link>
        )}
        <div className="page-heading">
          <div className="grow stack tight">
            <div className="row page-title">
              <h1>{title}</h1>
              {badge}
            </div>
            {description && <p className="muted">{description}</p>}
          </div>
          {actions && <div className="row">{actions}</div>}
        </div>
        {tabs}
      </div>
      <div className="page-body stack loose">{children}</div>
    </div>
  );
}

type SectionProps = {
  title: string;
  description?: ReactNode;
  actions?: ReactNode;
  children?: ReactNode;
};

export function Section({ title, description, actions, children }: SectionProps) {
  return (
    <section className="section">
      <div className="page-heading">
        <div className="grow">
          <h2>{title}</h2>
          {description && <p className="muted">{description}</p>}
        </div>
        {actions && <div className="row">{actions}</div>}
      </div>
      {children}
    </section>
  );
}

export type Tab = { href: string; label: string };

/** Links to a screen's parts. The current one is the longest that the address begins with. */
export function Tabs({ label, tabs }: { label: string; tabs: Tab[] }) {
  const [path] = useLocation();
  const current = tabs
    .filter(({ href }) => `${path}/`.startsWith(`${href}/`))
    .sort((a, b) => b.href.length - a.href.length)[0];
  return (
    <nav className="tabs" aria-label={label}>
      {tabs.map((tab) => (
        <Link
          key={tab.href}
          href={tab.href}
          aria-current={tab === current ? "page" : undefined}
          ref={tab === current ? reveal : undefined}
        >
          {tab.label}
        </Link>
      ))}
    </nav>
  );
}

function reveal(tab: HTMLElement | null) {
  tab?.scrollIntoView({ block: "nearest", inline: "nearest" });
}

/** Named values. Those that are null, undefined or false are left out. */
export function Facts({ items }: { items: Record<string, ReactNode> }) {
  const shown = Object.entries(items).filter(([, value]) => value != null && value !== false);
  return (
    <dl className="facts">
      {shown.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** A headline figure. Put a few in a `.figures`. */
export function Figure({
  label,
  value,
  note,
}: {
  label: string;
  value: ReactNode;
  note?: ReactNode;
}) {
  return (
    <div className="card figure">
      <p className="muted">{label}</p>
      <p className="figure-value">{value}</p>
      {note && <p className="muted small">{note}</p>}
    </div>
  );
}
