import "./Instance.css";
import "./shown";
import { type ComponentType, lazy, Suspense } from "react";
import { useRoute } from "wouter";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { useSignedIn, useWorkspaceOf } from "../../app/viewer";
import { InstanceStatus } from "../../ui/Badge";
import { Page, Tabs } from "../../ui/Page";
import { Empty, ErrorBoundary, Loading, NotFound, WhenLoaded } from "../../ui/States";
import { Agents } from "./agents/Agents";
import { Desktop } from "./Desktop";
import { Egress } from "./egress/Egress";
import { InstanceActions } from "./InstanceActions";
import { Logs } from "./logs/Logs";
import { Overview } from "./overview/Overview";
import type { TabProps } from "./shown";
import { Skills } from "./skills/Skills";
import { Snapshots } from "./snapshots/Snapshots";
import { Ssh } from "./ssh/Ssh";

const Terminals = lazy(() => import("./terminal/Terminals"));
const Files = lazy(() => import("./files/Files"));
const Config = lazy(() => import("./config/Config"));

const INSTANCE = graphql(`
  query InstanceByName($name: ID!, $workspaceId: ID!) {
    instance(id: $name, preferredWorkspaceId: $workspaceId) { ...ShownInstance }
  }
`);
const BACK = { href: "/fleet", label: "Fleet" };

export default function Instance({ name }: { name: string }) {
  const { workspace } = useSignedIn();
  const query = useLiveQuery(
    INSTANCE,
    { name, workspaceId: workspace.id },
    { on: ["InstanceStatusChanged", "InstanceUpdated", "InstanceDeleted", "SshStateChanged"] },
  );
  const instance = query.data?.instance;
  useWorkspaceOf(instance?.workspace.id);
  if (instance) return <InstancePage key={instance.id} instance={instance} />;
  return (
    <Page title={name} back={BACK}>
      <WhenLoaded query={query}>{() => <NotFound what="instance" />}</WhenLoaded>
    </Page>
  );
}

type InstanceTab = { path: string; label: string; View: ComponentType<TabProps> };

/** The tabs that the viewer can use. Without `canChat`, their address may not reach into it. */
function tabsOf({ viewerPermissions, isolation, desktopUrl }: TabProps["instance"]): InstanceTab[] {
  const { canChat, canManage, canOpenTerminal } = viewerPermissions;
  const hasDesktop = isolation === "POD" || desktopUrl !== null;
  return [
    { path: "", label: "Overview", View: Overview },
    { path: "/logs", label: "Logs", View: Logs },
    canOpenTerminal && { path: "/terminal", label: "Terminal", View: Terminals },
    canChat && { path: "/files", label: "Files", View: Files },
    canChat && hasDesktop && { path: "/desktop", label: "Desktop", View: Desktop },
    { path: "/agents", label: "Agents", View: Agents },
    { path: "/skills", label: "Skills", View: Skills },
    { path: "/config", label: "Config", View: Config },
    { path: "/ssh", label: "SSH", View: Ssh },
    canManage && { path: "/snapshots", label: "Snapshots", View: Snapshots },
    { path: "/egress", label: "Egress", View: Egress },
  ].filter((tab) => tab !== false);
}

function InstancePage({ instance }: TabProps) {
  const [, route] = useRoute<{ name: string; tab?: string }>("/fleet/:name/:tab?/*?");
  const tabs = tabsOf(instance);
  const path = route?.tab ? `/${route.tab}` : "";
  const current = tabs.find((tab) => tab.path === path);
  const links = tabs.map(({ path, label }) => ({ href: `/fleet/${route?.name}${path}`, label }));
  return (
    <Page
      title={instance.displayName}
      back={BACK}
      badge={
        <span role="status">
          <InstanceStatus value={instance.status} />
        </span>
      }
      actions={<InstanceActions instance={instance} />}
      tabs={<Tabs label="Instance" tabs={links} />}
    >
      <ErrorBoundary key={path}>
        <Suspense fallback={<Loading />}>
          {current ? (
            <current.View instance={instance} />
          ) : (
            <Empty title="There is no such tab">
              This instance does not have it, or you may not use it.
            </Empty>
          )}
        </Suspense>
      </ErrorBoundary>
    </Page>
  );
}
