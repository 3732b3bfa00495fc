import { type ComponentType, lazy } from "react";
import { Redirect, Route, Switch } from "wouter";
import { graphql } from "../api/graphql";
import { useLiveQuery } from "../api/queries";
import { Page } from "../ui/Page";
import { Empty, WhenLoaded } from "../ui/States";
import { useSignedIn } from "./viewer";

const PRELOAD_AFTER_MS = 2000;

/** Splits a screen's code off, and fetches it soon, so that it opens also while offline. */
function screen<Props>(load: () => Promise<{ default: ComponentType<Props> }>) {
  setTimeout(() => load().catch(() => {}), PRELOAD_AFTER_MS); // opening it reports a failure
  return lazy(load);
}

const Start = screen(() => import("../screens/start/Start"));
const Chat = screen(() => import("../screens/chat/Chat"));
const Inbox = screen(() => import("../screens/inbox/Inbox"));
const Fleet = screen(() => import("../screens/fleet/Fleet"));
const Instance = screen(() => import("../screens/instance/Instance"));
const Automation = screen(() => import("../screens/automation/Automation"));
const Usage = screen(() => import("../screens/usage/Usage"));
const Settings = screen(() => import("../screens/settings/Settings"));

/** Chooses the screen by the address. Each screen routes its own parts. */
export function Screens() {
  return (
    <Switch>
      <Route path="/" component={Home} />
      <Route path="/start/:name?">{({ name }) => <Start name={name} />}</Route>
      <Route path="/chat/:id?">{({ id }) => <Chat sessionId={id} />}</Route>
      <Route path="/inbox" component={Inbox} />
      <Route path="/fleet" component={Fleet} />
      <Route path="/fleet/:name/*?">{({ name }) => <Instance key={name} name={name} />}</Route>
      <Route path="/automation/*?" component={Automation} />
      <Route path="/usage" component={Usage} />
      <Route path="/settings/*?" component={Settings} />
      <Route>
        <Page title="Not found">
          <Empty title="There is no screen at this address" />
        </Page>
      </Route>
    </Switch>
  );
}

const INSTANCE_COUNT = graphql(`
  query InstanceCount($workspaceId: ID!) {
    instances(workspaceId: $workspaceId, first: 1) { totalCount }
  }
`);

function Home() {
  const { workspace } = useSignedIn();
  const query = useLiveQuery(INSTANCE_COUNT, { workspaceId: workspace.id });
  const canStart = workspace.viewerPermissions.canCreateInstances;
  return (
    <WhenLoaded query={query}>
      {({ instances }) => (
        <Redirect replace to={canStart && !instances.totalCount ? "/start" : "/chat"} />
      )}
    </WhenLoaded>
  );
}
