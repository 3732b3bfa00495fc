import type { ReactNode } from "react";
import { Link } from "wouter";
import { graphql } from "../../api/graphql";
import type { Loaded } from "../../api/queries";
import { useWorkspaceOf } from "../../app/viewer";
import type { WorkInstanceFragment } from "../../generated/graphql";
import { Page } from "../../ui/Page";
import { NotFound, WhenLoaded } from "../../ui/States";

graphql(`
  fragment WorkInstance on Instance {
    id
    name
    displayName
    status
    workspace { id }
  }
`);

type Work = {
  instance: WorkInstanceFragment | null;
  agent: { displayName: string } | null;
  creator: { username: string } | null;
};

type WorkPageProps<Item> = {
  kind: "Schedule" | "Webhook" | "Task" | "Loop";
  query: Loaded<{ item: Item | null }>;
  heading: (item: Item) => {
    title: string;
    badge: ReactNode;
    description?: ReactNode;
    actions: ReactNode;
  };
  children: (item: Item) => ReactNode;
};

/** The page of one schedule, webhook, task or loop, with its states. */
export function WorkPage<Item extends Work>({
  kind,
  query,
  heading,
  children,
}: WorkPageProps<Item>) {
  const item = query.data?.item;
  useWorkspaceOf(item?.instance?.workspace.id);
  const back = { href: `/automation/${kind.toLowerCase()}s`, label: `${kind}s` };
  return (
    <Page back={back} {...(item ? heading(item) : { title: kind })}>
      <WhenLoaded query={query}>
        {() => (item ? children(item) : <NotFound what={kind.toLowerCase()} />)}
      </WhenLoaded>
    </Page>
  );
}

/** Where some work runs and as whom, for `Facts`. */
export function factsOf({ instance, agent, creator }: Work) {
  return {
    Instance: instance ? (
      <Link href={`/fleet/${instance.name}`}>{instance.displayName}</Link>
    ) : (
      "Deleted"
    ),
    Agent: agent?.displayName ?? "Deleted",
    "Runs as": creator?.username,
  };
}

/** A list's first cell: a link to the item, over a line about it. */
export function TitleCell({ href, title, note }: { href: string; title: string; note: ReactNode }) {
  return (
    <>
      <Link className="title-link work-excerpt" href={href}>
        {title}
      </Link>
      <p className="muted small">{note}</p>
    </>
  );
}
